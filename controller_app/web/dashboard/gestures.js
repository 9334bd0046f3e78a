// Zooming and moving the map, by wheel, drag, keys and buttons.

import { byId } from "./elements.js";
import { state, update } from "./state.js";

const [KEY_STEP, ZOOM_STEP, MOST_ZOOM] = [60, 1.4, 20];

const pan = (across, down) => update({ view: { ...state.view, x: state.view.x + across, y: state.view.y + down } });

function zoomBy(times, x = byId("map").clientWidth / 2, y = byId("map").clientHeight / 2) {
  const { view } = state;
  const zoom = Math.min(MOST_ZOOM, Math.max(1, view.zoom * times));
  const grown = zoom / view.zoom;
  update({ view: zoom < 1.001 ? { zoom: 1, x: 0, y: 0 } : { zoom, x: x - (x - view.x) * grown, y: y - (y - view.y) * grown } });
}

export function watchGestures() {
  const map = byId("map");
  byId("zoom-in").onclick = () => zoomBy(ZOOM_STEP);
  byId("zoom-out").onclick = () => zoomBy(1 / ZOOM_STEP);
  map.addEventListener("wheel", (event) => {
    event.preventDefault();
    const box = map.getBoundingClientRect();
    zoomBy(Math.exp(-event.deltaY / 500), event.clientX - box.left, event.clientY - box.top);
  });
  // The end of a drag is no click, which in a lab would cut a link.
  let dragged = 0;
  map.addEventListener("pointerdown", () => (dragged = 0));
  map.addEventListener("pointermove", ({ buttons, movementX, movementY, pointerType }) => {
    if (!buttons || (pointerType === "touch" && state.view.zoom === 1)) return; // a finger then scrolls the page
    dragged += Math.abs(movementX) + Math.abs(movementY);
    pan(movementX, movementY);
  });
  map.addEventListener("click", (event) => dragged > 5 && event.stopPropagation(), true);
  map.addEventListener("keydown", (event) => {
    const way = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    const times = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 1 / MOST_ZOOM }[event.key];
    if (event.ctrlKey || event.metaKey || !(way || times)) return;
    event.preventDefault();
    if (way) pan(KEY_STEP * way[0], KEY_STEP * way[1]);
    else zoomBy(times);
  });
}
