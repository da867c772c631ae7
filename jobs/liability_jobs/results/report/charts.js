"use strict";

const COLOURS = ["#0b62a4", "#d55e00", "#009e73", "#8e44ad", "#b8860b", "#56b4e9", "#555555"];
const DASHES = ["", "7 4", "2 3", "10 3 2 3"];

// Children that are strings become text nodes, so no id is ever parsed as markup.
function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function number(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e15)) return value.toExponential(2);
  return value.toLocaleString("en", size >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 });
}
const percent = (share) => `${Number((100 * share).toPrecision(3))}%`;
const clipped = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

function stroke(rule) {
  return { fill: "none", stroke: COLOURS[rule % COLOURS.length], "stroke-width": 2, "stroke-dasharray": DASHES[rule % DASHES.length] };
}

// One step curve per rule, from points [amount, probability of at least that amount].
function exceedance(curves, title) {
  const points = curves.flat();
  if (!points.length) return html("p", {}, "No event has a loss.");
  const [width, height, left, bottom] = [520, 250, 58, 26];
  const most = points.reduce((found, p) => Math.max(found, p[0]), 0);
  const rarest = points.reduce((found, p) => Math.min(found, p[1]), 1);
  const decades = Math.min(6, Math.floor(-Math.log10(rarest)) + 1);
  const x = (amount) => left + (amount / most) * (width - left - 24);
  const y = (chance) => 8 + Math.min(1, -Math.log10(chance) / decades) * (height - bottom - 8);
  const chart = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  for (let k = 0; k <= decades; k++) {
    const at = y(10 ** -k);
    chart.append(
      svg("line", { x1: left, x2: width - 24, y1: at, y2: at, stroke: "#e2e7ec" }),
      svg("text", { x: left - 6, y: at + 4, "text-anchor": "end" }, percent(10 ** -k)),
    );
  }
  const magnitude = 10 ** Math.floor(Math.log10(most / 5));
  const step = [1, 2, 5, 10].map((m) => m * magnitude).find((s) => most / s <= 6);
  for (let k = 0; k * step <= most; k++) {
    const label = k * step >= 1e4 ? (k * step).toLocaleString("en", { notation: "compact" }) : number(k * step);
    chart.append(svg("text", { x: x(k * step), y: height - 8, "text-anchor": "middle" }, label));
  }
  curves.forEach((curve, rule) => {
    if (!curve.length) return;
    const steps = curve.map(([amount, chance]) => `V${y(chance)}H${x(amount)}`).join("");
    chart.append(svg("path", { d: `M${x(0)},${y(curve[0][1])}${steps}V${y(0)}`, ...stroke(rule) }));
  });
  return chart;
}

// Each agent stands one tier after her furthest supplier, near the middle of her suppliers.
function tiers(agents, edges) {
  const suppliers = new Map(agents.map((agent) => [agent, []]));
  for (const [from, to] of edges) suppliers.get(to).push(from);
  const depth = new Map();
  const depthOf = (agent) => {
    if (!depth.has(agent)) depth.set(agent, Math.max(-1, ...suppliers.get(agent).map(depthOf)) + 1);
    return depth.get(agent);
  };
  const columns = [];
  for (const agent of agents) (columns[depthOf(agent)] ??= []).push(agent);
  const level = new Map();
  const pull = (agent) => suppliers.get(agent).reduce((sum, s, _, all) => sum + level.get(s) / all.length, 0);
  for (const column of columns) {
    column.sort((a, b) => pull(a) - pull(b));
    column.forEach((agent, k) => level.set(agent, (k + 0.5) / column.length));
  }
  return { columns, depth, level };
}

function drawing(network, rule) {
  const { columns, depth, level } = tiers(network.drawn, network.edges);
  const gap = Math.max(52, 1040 / columns.length);
  const width = gap * columns.length;
  const height = Math.max(260, 40 * Math.max(...columns.map((column) => column.length)));
  const x = (agent) => gap * (depth.get(agent) + 0.5);
  const y = (agent) => 6 + level.get(agent) * (height - 20);
  const chance = (edge) => edge[2 + rule] ?? 0;
  const share = (agent) => network.mean[rule][agent] / (network.compared[rule][0] || 1);
  const likeliest = network.edges.reduce((found, edge) => Math.max(found, chance(edge)), 0) || 1;
  const largest = Math.max(...network.drawn.map(share)) || 1;
  const picture = svg("svg", { width, height, role: "img", "aria-label": "The network in tiers" });
  for (const edge of [...network.edges].sort((a, b) => chance(a) - chance(b))) {
    const [from, to] = edge;
    const [middle, strength] = [(x(from) + x(to)) / 2, chance(edge) / likeliest];
    // An edge that skips a tier bows, so that it does not seem to pass through an agent.
    const bow = depth.get(to) - depth.get(from) > 1 ? -26 : 0;
    const look = { stroke: strength ? "#d55e00" : "#9aa7b3", "stroke-width": 0.8 + 5 * strength, opacity: strength ? 0.25 + 0.65 * strength : 0.6 };
    const d = `M${x(from)},${y(from)}C${middle},${y(from) + bow} ${middle},${y(to) + bow} ${x(to)},${y(to)}`;
    const tip = `${network.agents[from]} → ${network.agents[to]}: cancelled with probability ${percent(chance(edge))}`;
    picture.append(svg("path", { d, fill: "none", ...look }, svg("title", {}, tip)));
  }
  for (const agent of network.drawn) {
    const [name, radius] = [network.agents[agent], 2.5 + 10 * Math.sqrt(share(agent) / largest)];
    const weight = share(agent) && gap > 110 ? ` · ${percent(share(agent))}` : "";
    const tip = svg("title", {}, `${name}: bears ${percent(share(agent))} of the expected loss`);
    picture.append(
      svg("circle", { cx: x(agent), cy: y(agent), r: radius, fill: share(agent) ? COLOURS[0] : "#fff", stroke: COLOURS[0] }, tip),
      svg("text", { class: "label", x: x(agent), y: y(agent) + radius + 12, "text-anchor": "middle" }, clipped(name, Math.floor(gap / 7) - weight.length) + weight),
    );
  }
  return picture;
}
