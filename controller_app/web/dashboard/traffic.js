// Where the traffic is. A flow is one way of one link, of one of these kinds:
// "moving" where packets are counted, "past" where they have just left, and "still" where the
// chosen pair's would go.

// A link's probes stay below this.
const LEAST_MBPS = 0.02;

export const readingsOn = ({ links: ids, switches }, links) => ids.map((id, hop) =>
  links.find((link) => link.id === id)?.directions.find(({ source }) => source === switches[hop]));

export function trafficOf({ lab, ways, links, choice }) {
  const stream = lab?.streams.find(({ source, target }) => source === choice.source && target === choice.target);
  const measured = lab ? measuredFlows(lab) : [];
  const isCounted = (link, source) => measured.some((flow) => flow.link === link && flow.source === source && flow.share);
  // The counters cannot tell whose packets they are, but a way with an idle link has none of this pair's.
  const carries = (way) => way.links.length > 0 && (lab
    ? way.links.every((link, hop) => isCounted(link, way.switches[hop]))
    : readingsOn(way, links).every((reading) => reading?.load_mbps >= LEAST_MBPS));
  const traced = stream ? [] : tracedFlows(ways ?? [], carries).filter(({ link, source }) => !isCounted(link, source));
  const [flows, hasTraffic] = [[...measured, ...traced], Boolean(stream || ways?.some(carries))];
  const turns = ways ? ways.flatMap((way) => way.crankbacks.map((turn) => turn.switch)) : measuredTurns(lab, links, measured);
  return { stream, flows, hasTraffic, turns: [...new Set(turns)] };
}

function measuredFlows({ traffic, streams }) {
  const sent = streams.reduce((sum, stream) => sum + stream.rate_pps, 0);
  const whole = sent || Math.max(1, ...traffic.map(({ pps }) => pps));
  return traffic.map(({ link, source, pps }) => ({ link, source, share: Math.min(1, pps / whole), kind: pps ? "moving" : "past" }));
}

function tracedFlows(ways, carries) {
  const hops = ways.flatMap((way) => {
    const moves = carries(way);
    return way.links.map((link, at) => ({ link, source: way.switches[at], share: way.share, moves }));
  });
  return [...Map.groupBy(hops, ({ link, source }) => JSON.stringify([link, source])).values()].map((same) => ({
    ...same[0],
    share: Math.min(1, same.reduce((sum, hop) => sum + hop.share, 0)),
    kind: same.some(({ moves }) => moves) ? "moving" : "still",
  }));
}

// With no controller to ask, a turn is one stream going both ways beside a link that is down.
function measuredTurns(lab, links, flows) {
  if (lab?.streams.length !== 1) return [];
  const atCuts = new Set(links.filter(({ state }) => state === "down").flatMap(({ ends }) => ends));
  const byLink = Map.groupBy(flows.filter(({ share }) => share), ({ link }) => link);
  const ends = [...byLink.values()].filter((both) => both.length > 1).flat();
  return ends.map(({ source }) => source).filter((name) => atCuts.has(name) && name !== lab.streams[0].source);
}
