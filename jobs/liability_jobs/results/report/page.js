const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const fill = (id, ...children) => byId(id).replaceChildren(...children);
let current = data.networks[0];

function table(headers, rows) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, html("thead", {}, row("th", headers)), html("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

function titled(title, content) {
  return html("div", {}, html("h3", {}, title), content);
}

function showOverview() {
  const wanted = byId("search").value.toLowerCase();
  const found = data.networks.filter((network) => network.id.toLowerCase().includes(wanted));
  const rows = found.map((network) => {
    const button = html("button", {}, network.id);
    button.onclick = () => showNetwork(network);
    return [button, number(network.agentCount), ...network.compared.map((row) => number(row[0]))];
  });
  const all = wanted ? [] : [["All networks", "", ...data.losses.map(number)]];
  fill("networks", table(["Network", "Agents", ...data.rules], [...all, ...rows]));
  const cut = data.networks.length < data.networkCount ? `; the report holds the ${number(data.networks.length)} with the largest loss` : "";
  fill("found", `${number(found.length)} of ${number(data.networkCount)} networks${cut}`);
}

function showMovers(rule, baseline) {
  const { agents, mean, tvar } = current;
  const top = (score) => [...agents.keys()].filter((k) => score(k) > 0).sort((a, b) => score(b) - score(a)).slice(0, data.movers);
  if (rule === baseline) {
    const rows = top((k) => mean[rule][k]).map((k) => [agents[k], number(mean[rule][k]), number(tvar[rule][k])]);
    fill("movers-title", `Who pays most under ${data.rules[rule]}`);
    fill("movers", table(["Agent", "Mean bill", "Mean of worst 1%"], rows));
    return;
  }
  const side = (title, sign) => {
    const change = (k) => mean[rule][k] - mean[baseline][k];
    const rows = top((k) => sign * change(k)).map((k) => [
      agents[k],
      `${number(mean[baseline][k])} → ${number(mean[rule][k])}`,
      (sign > 0 ? "+" : "−") + number(sign * change(k)),
      `${number(tvar[baseline][k])} → ${number(tvar[rule][k])}`,
    ]);
    return titled(title, rows.length ? table(["Agent", "Mean bill", "Change", "Mean of worst 1%"], rows) : html("p", {}, "Nobody."));
  };
  fill("movers-title", `Who gains and who loses, from ${data.rules[baseline]} to ${data.rules[rule]}`);
  fill("movers", side("Pay less", -1), side("Pay more", 1));
}

function showDrawing(rule) {
  const { agents, agentCount, drawn, edges } = current;
  const part = drawn.length < agentCount ? `Shown: the ${drawn.length} of ${number(agentCount)} agents who pay most or are on the most cancelled edges. ` : "";
  fill("caption", `${part}Shocks run from left to right. A circle is an agent's share of the expected loss under ${data.rules[rule]}: with fixed weights, her weight averaged over the sources. An orange edge is thicker the more often it is cancelled.`);
  fill("drawing", drawing(current, rule));
  const often = edges.filter((edge) => edge[2 + rule]).sort((a, b) => b[2 + rule] - a[2 + rule]).slice(0, 5);
  const rows = often.map(([from, to, ...chances]) => [`${agents[from]} → ${agents[to]}`, ...chances.map(percent)]);
  fill("often", ...(rows.length ? [titled(`Most often cancelled under ${data.rules[rule]}`, table(["Edge", ...data.rules], rows))] : []));
}

function showNetwork(network) {
  current = network;
  const [rule, baseline] = [byId("rule").selectedIndex, byId("baseline").selectedIndex];
  fill("network", `Network ${network.id}: the rules side by side`);
  const headers = ["Rule", "Expected loss", "÷ efficient loss", "Contracts cancelled", "Gini of mean bills", `Agents better off than under local, of ${number(network.agentCount)}`];
  fill("rules", table(headers, network.compared.map((row, k) => [data.rules[k], ...row.map(number)])));
  showMovers(rule, baseline);
  const titles = { total: "Chance that the total loss is at least this", largest: "Chance that some agent's bill is at least this" };
  const curves = Object.entries(network.curves);
  byId("risk").hidden = !curves.length;
  fill("curves", ...curves.map(([kind, own]) => titled(titles[kind], exceedance(own, titles[kind]))));
  showDrawing(rule);
}

document.title = `Liability report: ${data.run}`;
fill("title", document.title);
const skipped = data.rejected ? ` · ${number(data.rejected)} networks left out (see the rejects table)` : "";
fill("facts", `${number(data.networkCount)} network(s) · ${number(data.events)} events · completed ${data.completed}${skipped}`);
fill("notes", ...data.notes.map((note) => html("p", {}, note)));
fill("legend", ...data.rules.map((name, k) => html("span", { class: "key" }, svg("svg", { width: 28, height: 6 }, svg("path", { d: "M0,3H28", ...stroke(k) })), name)));
for (const id of ["rule", "baseline"]) {
  fill(id, ...data.rules.map((name) => html("option", {}, name)));
  byId(id).onchange = () => showNetwork(current);
}
byId("baseline").selectedIndex = data.rules.length - 1;
byId("against").hidden = data.rules.length < 2;
byId("overview").hidden = data.networks.length < 2;
byId("detail").hidden = !current;
byId("search").oninput = showOverview;
showOverview();
if (current) showNetwork(current);
