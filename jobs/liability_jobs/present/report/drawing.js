// A network in tiers: across the page, or down it if there are too many tiers for that.
const MOST_TIERS_ACROSS = 7;
const [TIER_WIDTH, LINE_HEIGHT, LETTERS] = [165, 13, 22];

// Each agent stands one tier after its furthest supplier, near the middle of its suppliers.
function tiers(count, edges) {
  const suppliers = Array.from({ length: count }, () => []);
  for (const [from, to] of edges) suppliers[to].push(from);
  const depth = [];
  const depthOf = (agent) => {
    if (depth[agent] === undefined) {
      depth[agent] = -1; // An edge that closes a cycle finds this, and adds nothing.
      depth[agent] = Math.max(-1, ...suppliers[agent].map(depthOf)) + 1;
    }
    return depth[agent];
  };
  const columns = [];
  for (const agent of suppliers.keys()) (columns[depthOf(agent)] ??= []).push(agent);
  const level = [];
  const pull = (agent) => suppliers[agent].reduce((sum, supplier, _, all) => sum + (level[supplier] ?? 0.5) / all.length, 0);
  for (const column of columns) {
    column.sort((a, b) => pull(a) - pull(b));
    column.forEach((agent, k) => (level[agent] = (k + 0.5) / column.length));
  }
  return { columns, depth, level };
}

// At most four lines, broken between words. The whole name is in the tooltip.
function lines(name) {
  const wrapped = [""];
  for (const word of name.split(/\s+/)) {
    const joined = `${wrapped.at(-1)} ${word}`.trim();
    if (joined.length > LETTERS && wrapped.at(-1)) wrapped.push(word);
    else wrapped[wrapped.length - 1] = joined;
  }
  if (wrapped.length > 4) wrapped.splice(3, wrapped.length, `… ${wrapped.at(-1)}`);
  return wrapped.map((line) => ([...line].length > LETTERS + 2 ? `${[...line].slice(0, LETTERS).join("")}…` : line));
}

function drawing({ agents, edges }) {
  if (!agents.length) return html("p", {}, "The result does not say which contracts were cancelled.");
  const { columns, depth, level } = tiers(agents.length, edges);
  const labels = agents.map(([name]) => lines(name));
  const rowHeight = 34 + LINE_HEIGHT * Math.max(...labels.map((label) => label.length));
  const widest = Math.max(...columns.map((column) => column.length));
  const across = columns.length <= Math.max(MOST_TIERS_ACROSS, widest);
  const width = Math.max(across ? columns.length : widest, 3) * TIER_WIDTH;
  const height = Math.max(across ? widest : columns.length, 3) * rowHeight;
  const along = (agent) => (depth[agent] + 0.5) / columns.length;
  const x = (agent) => width * (across ? along(agent) : level[agent]);
  const y = (agent) => height * (across ? level[agent] : along(agent)) - rowHeight / 2 + 16;

  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The network in tiers" });
  picture.style.maxWidth = `${1.2 * width}px`;
  picture.style.minWidth = `${0.85 * width}px`;
  const dearest = Math.max(...edges.map((edge) => edge[2])) || 1;
  for (const [from, to, share] of [...edges].sort((a, b) => a[2] - b[2])) {
    // An edge that skips a tier bows, so that it does not seem to pass through an agent.
    const bow = depth[to] - depth[from] === 1 ? 0 : -26;
    const [middleX, middleY] = [(x(from) + x(to)) / 2, (y(from) + y(to)) / 2];
    const bends = across
      ? `${middleX},${y(from) + bow} ${middleX},${y(to) + bow}`
      : `${x(from) + 3 * bow},${middleY} ${x(to) + 3 * bow},${middleY}`;
    const look = { stroke: share ? "#d55e00" : "#9aa7b3", "stroke-width": 0.8 + (5 * share) / dearest, opacity: 0.35 + (0.5 * share) / dearest };
    const tip = svg("title", {}, `${agents[from][0]} → ${agents[to][0]}: ${percent(share)} of the loss`);
    picture.append(svg("path", { d: `M${x(from)},${y(from)}C${bends} ${x(to)},${y(to)}`, fill: "none", ...look }, tip));
  }
  const largest = Math.max(...agents.map((agent) => agent[1])) || 1;
  agents.forEach(([name, share], agent) => {
    const radius = 3 + 9 * Math.sqrt(share / largest);
    const tip = svg("title", {}, `${name}: bears ${percent(share)} of the loss`);
    const line = (text, k) => svg("tspan", { x: x(agent), y: y(agent) + radius + LINE_HEIGHT * (k + 1) }, text);
    picture.append(
      svg("circle", { cx: x(agent), cy: y(agent), r: radius, fill: share ? COLOURS[0] : "#fff", stroke: COLOURS[0] }, tip),
      svg("text", { class: "label", "text-anchor": "middle" }, ...labels[agent].map(line)),
    );
  });
  return picture;
}
