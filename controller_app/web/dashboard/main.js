// Answers and clicks change the state, the state gives a scene, and each panel draws the scene.

import { drawControls } from "./controls.js";
import { byId } from "./elements.js";
import { drawExplanation } from "./explanation.js";
import { watchGestures } from "./gestures.js";
import { drawHeader } from "./header.js";
import { drawLists } from "./lists.js";
import { drawMap } from "./map.js";
import { keepMemory, readAddress } from "./memory.js";
import { drawPair } from "./pair.js";
import { drawPlots } from "./plots.js";
import { refreshAll } from "./polling.js";
import { sceneOf } from "./scene.js";
import { onUpdate, state } from "./state.js";
import { drawStory } from "./story.js";
import { drawTimeline } from "./timeline.js";
import { drawWhatif } from "./whatif.js";

// The map comes after all that decides how much room it has.
const PANELS = [
  drawHeader, drawStory, drawControls, drawPair, drawWhatif, drawLists, drawMap, drawPlots, drawTimeline, drawExplanation,
];

let frame = 0;

function drawSoon() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    const scene = sceneOf(state);
    for (const draw of PANELS) draw(scene);
  });
}

function start() {
  readAddress();
  refreshAll();
}

// A double click's second half would undo the first, or press what has taken its button's place.
addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("#controls button, #next, #handles, #switches")) event.stopPropagation();
}, true);
addEventListener("hashchange", start);
document.addEventListener("visibilitychange", refreshAll);
new ResizeObserver(drawSoon).observe(byId("map"));
onUpdate(drawSoon);
watchGestures();
keepMemory();
start();
