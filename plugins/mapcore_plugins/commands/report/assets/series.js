// The plots over time: the whole map's trend, and one area's series.

// Each run of periods for which `has` holds, as their positions.
function runs(count, has) {
  const found = [[]];
  for (let k = 0; k < count; k++) has(k) ? found.at(-1).push(k) : found.push([]);
  return found.filter((run) => run.length);
}

// `line` and `beside` have `periods` and `estimate`; `line` may have `lower`, `upper`, `raw` and `kinds` too.
function drawSeries(svg, line, quantity, beside) {
  const { layer, frame } = state;
  const periods = layer.trend?.periods ?? layer.periods;
  const highest = largest([...line.estimate, ...(line.raw ?? []), ...(beside?.estimate ?? [])]);
  // One vast interval must not flatten the line.
  const top = Math.min(Math.max(highest, largest(line.upper ?? [])), 3 * highest || Infinity);
  const { width, right, bottom, y, parts, label } = axes(svg, top, "", quantity);
  const step = (right - PLOT.left) / periods.length;
  const x = (period) => PLOT.left + step * (periods.indexOf(period) + 0.5);
  const every = Math.ceil((8 * largest(periods.map((period) => period.length)) + 12) / step);
  periods.forEach((period, k) => (periods.length - 1 - k) % every || label(period, { x: x(period), y: bottom + 16 }));

  const path = (kind, d) => parts.push(element("path", { class: kind, d }));
  const at = (series, name, k) => `${x(series.periods[k])} ${y(Math.min(series[name][k], 1.05 * top))}`;
  const through = (series, name, run) => run.map((k) => at(series, name, k)).join("L");
  const known = (series, name) => runs(series.periods.length, (k) => series[name]?.[k] != null);
  const isForecast = (k) => layer.forecasts.includes(line.periods[k]);
  if (layer.forecasts.length) {
    const start = x(layer.forecasts[0]) - step / 2;
    parts.unshift(element("path", { class: "ahead", d: `M${start} ${PLOT.top}H${right}V${bottom}H${start}z` }));
    label("forecast", { x: right - 2, y: bottom - 6, "text-anchor": "end" });
  }
  path("now", `M${x(frame.period)} ${PLOT.top}V${bottom}`);
  for (const run of known(line, "upper")) {
    path("band", `M${through(line, "upper", run)}L${through(line, "lower", [...run].reverse())}z`);
  }
  for (const run of beside ? known(beside, "estimate") : []) path("beside", `M${through(beside, "estimate", run)}`);
  for (const run of known(line, "estimate")) {
    const past = run.filter((k) => !isForecast(k));
    if (past.length) path("course", `M${through(line, "estimate", past)}`);
    if (past.length < run.length) path("course forecast", `M${through(line, "estimate", run.slice(Math.max(past.length - 1, 0)))}`);
  }
  const r = Math.min(3.5, Math.max(1.5, step / 4));
  const dot = (kind, name, k) => {
    const [cx, cy] = at(line, name, k).split(" ");
    parts.push(element("circle", { class: kind, cx, cy, r }));
  };
  for (const k of known(line, "raw").flat()) dot("raw", "raw", k);
  for (const k of known(line, "estimate").flat()) dot(isForecast(k) || line.kinds?.[k] === "p" ? "value open" : "value", "estimate", k);
  if (!(highest >= 0)) label("There are no values to show.", { x: width / 2, y: bottom / 2 });
  svg.replaceChildren(...parts);

  const values = known(line, "estimate").flat();
  const told = values.filter((_, n) => (values.length - 1 - n) % Math.ceil(values.length / 12) === 0);
  const words = told.map((k) => `${line.periods[k]}: ${fixed(line.estimate[k], 0, Math.max(layer.decimals, 2))}`);
  svg.setAttribute("aria-label", `${quantity}. ${words.join("; ")}`);
}

function makeSeries() {
  const menu = find("#area");
  const collator = new Intl.Collator("en", { numeric: true });
  for (const area of [...data.ids.keys()].sort((a, b) => collator.compare(nameOf(a), nameOf(b)))) {
    menu.append(element("option", { value: area }, nameOf(area)));
  }
  menu.addEventListener("change", () => {
    pin(Number(menu.value));
    select(state.pinned);
  });

  function drawArea() {
    const { layer, frame } = state;
    const area = (state.pinned ??= cheapest(frame.areas, (one) => -(frame.columns.estimate[one] ?? -1)) ?? 0);
    menu.value = area;
    find("#series h3").textContent = nameOf(area);
    drawSeries(find("#series svg"), seriesOf(layer, area), layer.quantity, layer.trend?.comparable ? layer.trend : null);
  }
  followers.push(drawArea);

  return () => {
    const { trend } = state.layer;
    find("#trend").hidden = !trend;
    if (trend) drawSeries(find("#trend svg"), trend, trend.quantity, null);
    find("#series-beside").hidden = !trend?.comparable;
    drawArea();
  };
}
