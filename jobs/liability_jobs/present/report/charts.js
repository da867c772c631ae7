const COLOURS = ["#0b62a4", "#d55e00", "#009e73", "#8e44ad", "#b8860b", "#56b4e9", "#555555"];
const DASHES = ["", "7 4", "2 3", "10 3 2 3"];

function stroke(rule) {
  return { fill: "none", stroke: COLOURS[rule % COLOURS.length], "stroke-width": 2, "stroke-dasharray": DASHES[rule % DASHES.length] };
}

// One step curve per rule, from points [amount, probability of at least that amount].
function exceedance(curves, title) {
  const points = curves.flat();
  if (!points.length) return html("p", {}, "No event has a loss.");
  const [width, height, left, bottom] = [520, 250, 58, 26];
  const most = points.reduce((largest, p) => Math.max(largest, p[0]), 0);
  const rarest = points.reduce((least, p) => Math.min(least, p[1]), 1);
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
    const label = (k * step).toLocaleString("en", { notation: step >= 1e4 ? "compact" : "standard", maximumSignificantDigits: 4 });
    chart.append(svg("text", { x: x(k * step), y: height - 8, "text-anchor": "middle" }, label));
  }
  curves.forEach((curve, rule) => {
    if (!curve.length) return;
    const steps = curve.map(([amount, chance]) => `V${y(chance)}H${x(amount)}`).join("");
    chart.append(svg("path", { d: `M${x(0)},${y(curve[0][1])}${steps}V${y(0)}`, ...stroke(rule) }));
  });
  return chart;
}
