// The switches, and what follows them.

const LEGENDS = { log: "Log scale", quantile: "Quantiles", natural: "Natural breaks", fixed: "Fixed", model: "The model's own" };
const paintMaps = data.map && makeMaps();
const plots = [makePlot("funnel", funnel), makePlot("caterpillar", caterpillar), ...(find("#time") ? [makeSeries()] : [])];
const drawPlots = () => plots.forEach((draw) => draw());
const fillTable = makeTable();

// What the reader chose stays chosen wherever it is on offer.
const wanted = { method: null, legend: data.legend, period: null };

function offer(id, choices, fallback, label = (choice) => choice) {
  const menu = find(`#${id}`);
  if (String([...menu.options].map((option) => option.value)) !== String(choices)) {
    menu.replaceChildren(...choices.map((choice) => element("option", { value: choice }, label(choice))));
  }
  menu.value = choices.includes(wanted[id]) ? wanted[id] : fallback;
  menu.parentElement.hidden = choices.length < 2;
  return menu.value;
}

function show() {
  const number = find("#group").selectedIndex;
  state.group = data.groups[number];
  const { layers, shown } = state.group;
  const method = offer("method", layers.map((layer) => layer.method), shown);
  const layer = (state.layer = layers.find((one) => one.method === method));
  const period = layer.periods.indexOf(layer.periods.includes(wanted.period) ? wanted.period : layer.latest);
  const frame = (state.frame = frameOf(layer, period));
  for (const block of document.querySelectorAll("[data-group]")) {
    block.hidden = Number(block.dataset.group) !== number || (block.dataset.method ?? method) !== method;
  }
  for (const span of document.querySelectorAll(".when")) span.textContent = frame.when;
  if (find("#period")) {
    Object.assign(find("#period"), { max: layer.periods.length - 1, value: period });
    find("#period").setAttribute("aria-valuetext", (find("#period-shown").textContent = frame.when.slice(2)));
  }
  find("#verdict-key").hidden = !frame.verdict;
  find("#hollow-key").hidden = !frame.kinds.includes("p");
  if (paintMaps) paintMaps(offer("legend", Object.keys(layer.legends), "log", (kind) => LEGENDS[kind]));
  drawPlots();
  fillTable();
  select(state.selected);
}

for (const menu of document.querySelectorAll("#group, #method, #legend")) {
  menu.addEventListener("change", () => {
    wanted[menu.id] = menu.value;
    show();
  });
}
find("#period")?.addEventListener("input", (event) => {
  wanted.period = state.layer.periods[event.target.value];
  show();
});
find("#plots").addEventListener("toggle", drawPlots);
addEventListener("resize", drawPlots);
addEventListener("wheel", () => select(state.selected), { passive: true });
addEventListener("keydown", (event) => event.key === "Escape" && select(null));

// Paper cannot be unfolded.
let folded = [];
function setPrinting(isPrinting) {
  if (isPrinting === state.isPrinting) return;
  state.isPrinting = isPrinting;
  if (isPrinting) folded = [...document.querySelectorAll("details:not([open])")];
  for (const details of folded) details.open = isPrinting;
  drawPlots();
  fillTable();
}
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
show();
