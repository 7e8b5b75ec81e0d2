// The funnel and caterpillar plots.

// `describe(frame)` gives the rows in order along x, their x and y, the axes, and what else to draw.
function makePlot(id, describe) {
  const svg = find(`#${id} svg`);
  const marker = element("circle", { class: "marker", r: 6 });
  let places = new Map();

  function mark(area) {
    marker.style.display = places.has(area) ? "" : "none";
    ["cx", "cy"].forEach((name, axis) => marker.setAttribute(name, places.get(area)?.[axis] ?? 0));
  }
  markers.push(mark);
  explorable(svg, {
    under(event) {
      const { x, y } = inDrawing(svg, event);
      return cheapest(places.keys(), (area) => {
        const distance = Math.hypot(places.get(area)[0] - x, (places.get(area)[1] - y) / (id === "funnel" ? 1 : 20));
        return distance < 30 ? distance : Infinity;
      });
    },
    next([right, down]) {
      const order = [...places.keys()];
      return order[places.has(state.selected) ? order.indexOf(state.selected) + right - down : 0] ?? null;
    },
    place: (area) => places.get(area),
  });

  return () => {
    const { frame } = state;
    const plot = describe(frame);
    const top = Math.max(plot.ceiling, frame.threshold ?? 0);
    const { width, right, bottom, y, parts, label } = axes(svg, top, plot.xTitle, frame.quantity);
    places = new Map();
    if (!plot.rows.length) return svg.replaceChildren(element("text", { x: 0, y: 30 }, "There are no values to show."));

    const bend = plot.isLog ? Math.log : (value) => value;
    const [low, high] = plot.range.map(bend);
    const x = (value) => PLOT.left + ((right - PLOT.left) * (bend(value) - low)) / (high - low);
    places = new Map(plot.rows.map((row, rank) => [row, [x(plot.x(row, rank)), y(plot.y(row))]]));
    for (const tick of plot.ticks(width / 70)) label(tickText(tick), { x: x(tick), y: bottom + 16 });

    // An inner svg clips the limits, which shoot up where areas are small.
    const box = [PLOT.left, PLOT.top, right - PLOT.left, bottom - PLOT.top];
    const inside = element("svg", { x: box[0], y: box[1], width: box[2], height: box[3], viewBox: box.join(" ") });
    for (const [kind, xs, ys] of plot.lines ?? []) {
      inside.append(element("path", { class: kind, d: `M${xs.map((value, i) => `${x(value)} ${y(ys[i])}`).join("L")}` }));
    }
    if (frame.threshold !== null) {
      inside.append(element("path", { class: "reference", d: `M${PLOT.left} ${y(frame.threshold)}H${right}` }));
    }
    const dot = Math.min(7, Math.max(2.5, 55 / Math.sqrt(plot.rows.length)));
    const bar = Math.min(3, Math.max(0.3, (0.5 * width) / plot.rows.length));
    const [intervals, points] = [[], []];
    for (const verdict of ["u", "l", "h"]) {
      const own = plot.rows.filter((row) => frame.verdicts[row].replace("-", "u") === verdict);
      const at = (row) => places.get(row);
      const spans = own.filter((row) => plot.upper?.[row] != null && plot.lower[row] !== null);
      const bars = spans.map((row) => `M${at(row)[0]} ${y(plot.lower[row])}V${y(plot.upper[row])}`).join("");
      intervals.push(element("path", { class: `intervals ${verdict}`, "stroke-width": bar, d: bars }));
      const dots = (rows) => rows.map((row) => `M${at(row).join(" ")}h.01`).join("");
      points.push(element("path", { class: `points ${verdict}`, "stroke-width": dot * plot.dotSize, d: dots(own) }));
      const predicted = own.filter((row) => frame.kinds[row] === "p");
      points.push(element("path", { class: "points hollow", "stroke-width": 0.55 * dot * plot.dotSize, d: dots(predicted) }));
    }
    inside.append(...intervals);
    svg.replaceChildren(...parts, inside, ...points, marker);
    mark(state.selected);
  };
}

const rowsBy = (known, values) =>
  known.flatMap((value, row) => (value === null ? [] : [row])).sort((a, b) => values[a] - values[b]);

function funnel(frame) {
  const [raw, sizes] = [frame.columns.raw, frame.columns[frame.exposure]];
  const rows = rowsBy(raw, sizes);
  const range = [sizes[rows[0]] / 1.2, sizes[rows.at(-1)] * 1.2];
  const limits = frame.funnel?.limits ?? [];
  find("#funnel-limits").hidden = !frame.funnel;
  return {
    rows,
    range,
    x: (row) => sizes[row],
    y: (row) => raw[row],
    isLog: true,
    ticks: (count) => logTicks(...range, count),
    xTitle: `${frame.exposure === "expected" ? "Expected cases" : "Population"} (log scale)`,
    ceiling: Math.max(largest(raw), limits[3]?.at(-1) ?? 0),
    lines: limits.map((ys, i) => [i % 3 ? "limit inner" : "limit", frame.funnel.sizes, ys]),
    dotSize: 1,
  };
}

function caterpillar(frame) {
  const { estimate, lower, upper } = frame.columns;
  const rows = rowsBy(estimate, estimate);
  return {
    rows,
    range: [0, rows.length + 1],
    x: (_, rank) => rank + 1,
    y: (row) => estimate[row],
    ticks: (count) => roundTicks(1, rows.length, count).filter(Number.isInteger),
    xTitle: "Areas, from lowest to highest",
    // One vast interval must not flatten all the others.
    ceiling: Math.min(Math.max(largest(upper ?? []), largest(estimate)), 3 * largest(estimate) || Infinity),
    lower,
    upper: lower && upper,
    dotSize: 0.7,
  };
}
