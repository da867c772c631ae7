const CURVE_TITLES = {
  total: "The chance that one shock loses at least this",
  largest: "The chance that one of its bills is at least this",
};
const pictures = JSON.parse(byId("data").textContent);

function showNetwork() {
  const network = pictures.networks[byId("network").selectedIndex];
  const view = network.views[byId("rule").selectedIndex];
  const part = `Shown: the ${view.edges.length} contracts that lose most, between ${view.agents.length} of ${network.agentCount.toLocaleString("en")} agents. `;
  byId("caption").textContent = `${network.isWhole ? "" : part}A shock runs from suppliers to customers. A circle is larger the more of the loss that agent bears. An orange line is thicker the more is lost on that contract.`;
  byId("drawing").replaceChildren(drawing(view));
  if (!byId("risk")) return;
  const chart = ([kind, curves]) => html("div", {}, html("h3", {}, CURVE_TITLES[kind]), exceedance(curves, CURVE_TITLES[kind]));
  byId("curves").replaceChildren(...Object.entries(network.curves).map(chart));
  byId("risk").hidden = !byId("curves").children.length;
}

document.querySelectorAll(".data").forEach(enliven);
if (pictures?.networks.length) {
  const choices = { network: pictures.networks.map((network) => network.id), rule: pictures.rules };
  for (const [id, names] of Object.entries(choices)) {
    byId(id).replaceChildren(...names.map((name) => html("option", {}, name)));
    byId(id).onchange = showNetwork;
  }
  const key = (name, k) => html("span", { class: "key" }, svg("svg", { width: 28, height: 6 }, svg("path", { d: "M0,3H28", ...stroke(k) })), name);
  byId("legend")?.replaceChildren(...pictures.rules.map(key));
  byId("networks").hidden = pictures.networks.length < 2;
  byId("pictures").hidden = false;
  showNetwork();
}
