// Where the traffic is: as a lab measures it, or else as the controller traces the chosen pair's.

// Each is one way of one link. A share of 0 is traffic that has only just left it.
export function flowsOf({ lab, ways }, choice) {
  const measured = lab?.traffic.length > 0 && (!ways || streamOf(lab, choice));
  return measured ? measuredFlows(lab) : tracedFlows(ways ?? []);
}

export const streamOf = (lab, { source, target }) =>
  lab?.streams.find((stream) => stream.source === source && stream.target === target);

function measuredFlows({ traffic, streams }) {
  const sent = streams.reduce((sum, stream) => sum + stream.rate_pps, 0);
  const whole = sent || Math.max(1, ...traffic.map(({ pps }) => pps));
  return traffic.map(({ link, source, pps }) => ({ link, source, share: Math.min(1, pps / whole) }));
}

function tracedFlows(ways) {
  const hops = ways.flatMap(({ links, switches, share }) =>
    links.map((link, at) => ({ link, source: switches[at], share })));
  return [...Map.groupBy(hops, ({ link, source }) => JSON.stringify([link, source])).values()].map(
    (same) => ({ ...same[0], share: Math.min(1, same.reduce((sum, hop) => sum + hop.share, 0)) }));
}

// With no controller to ask, a turn is one stream going both ways beside a link that is down.
export function turnsOf({ ways, lab, links, flows }) {
  if (ways) return ways.flatMap((way) => way.crankbacks.map((turn) => turn.switch));
  if (lab?.streams.length !== 1) return [];
  const atCuts = new Set(links.filter(({ state }) => state === "down").flatMap(({ ends }) => ends));
  const byLink = Map.groupBy(flows.filter(({ share }) => share), ({ link }) => link);
  const ends = [...byLink.values()].filter((both) => both.length > 1).flat();
  return ends.map(({ source }) => source).filter((name) => atCuts.has(name) && name !== lab.streams[0].source);
}
