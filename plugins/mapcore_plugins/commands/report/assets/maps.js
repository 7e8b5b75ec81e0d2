// The maps, which share their shapes, their zoom and the selected area.

const GAPS = { "-2": { fill: "url(#hatch)", label: "Suppressed" }, "-1": { fill: "#b0b0b0", label: "No value" } };
const PREDICTED = { fill: "url(#stipple)", label: "Predicted, not observed" };
const MOST_ZOOM = 64;

function makeMaps() {
  const { size, paths, centres } = data.map;
  const side = Math.max(...size, 1);
  const located = centres.flatMap((centre, area) => (centre ? [area] : []));
  const dots = located.filter((area) => !paths[area]);
  const radius = side * Math.min(0.02, 0.2 / Math.sqrt(located.length));
  const margin = dots.length ? 1.5 * radius : side / 150;
  const whole = size.map((length) => Math.max(length, side / 5) + 2 * margin);
  const view = { centre: size.map((length) => length / 2), zoom: 1 };

  function outline(area) {
    if (paths[area]) return paths[area];
    const [[x, y], r] = [centres[area], radius / view.zoom ** 0.75];
    return `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0z`;
  }

  // A panel gets its shapes when it is first shown, since a large map has very many.
  const panels = new Map();
  function panel(id) {
    if (panels.has(id)) return panels.get(id);
    const svg = find(`#${id} svg`);
    const shapes = new Map(located.map((area) => [area, element("path", { d: outline(area), "data-area": area })]));
    const stipple = element("path", { class: "stipple", fill: PREDICTED.fill });
    const [rings, marker] = [element("g", { class: "clusters" }), element("path", { class: "marker" })];
    for (const shape of [...shapes.values(), stipple, rings, marker]) svg.append(shape);
    svg.style.aspectRatio = whole.join("/");
    markers.push((area) => marker.setAttribute("d", centres[area] ? outline(area) : ""));
    explorable(svg, {
      under: (event) => (event.target.dataset.area === undefined ? null : Number(event.target.dataset.area)),
      next: neighbour,
      place: (area) => centres[area],
    });
    movable(svg);
    return panels.set(id, { svg, shapes, stipple, rings, predicted: [] }).get(id);
  }

  // The nearest area in that direction, favouring those straight ahead. The view follows it.
  function neighbour([right, down]) {
    const from = centres[state.selected];
    const area = cheapest(located, (other) => {
      const [x, y] = centres[other].map((value, axis) => value - (from ?? view.centre)[axis]);
      if (!from) return Math.hypot(x, y);
      const ahead = x * right + y * down;
      return ahead > 0 ? ahead + 2 * Math.abs(x * down + y * right) : Infinity;
    });
    if (area !== null && view.zoom > 1) look(centres[area], view.zoom);
    return area;
  }

  function look(centre, zoom) {
    view.zoom = Math.min(Math.max(zoom, 1), MOST_ZOOM);
    const span = whole.map((length) => length / view.zoom);
    view.centre = centre.map((value, axis) => {
      const room = (whole[axis] - span[axis]) / 2;
      return Math.min(Math.max(value, size[axis] / 2 - room), size[axis] / 2 + room);
    });
    const box = [...view.centre.map((value, axis) => value - span[axis] / 2), ...span];
    for (const { svg, shapes, stipple, predicted } of panels.values()) {
      svg.setAttribute("viewBox", box.join(" "));
      svg.classList.toggle("zoomed", view.zoom > 1);
      svg.style.setProperty("--border", Math.min(0.6, (6 * view.zoom) / Math.sqrt(located.length)));
      for (const area of dots) shapes.get(area).setAttribute("d", outline(area));
      stipple.setAttribute("d", predicted.map(outline).join(""));
      svg.style.setProperty("--unit", `${side / 500 / view.zoom}px`);
    }
    for (const pattern of document.querySelectorAll("pattern")) {
      for (const name of ["width", "height"]) pattern.setAttribute(name, side / 85 / view.zoom);
    }
  }

  const zoomBy = (factor) => look(centres[state.selected] ?? view.centre, view.zoom * factor);

  function movable(svg) {
    let held = null;
    svg.addEventListener("pointerdown", (event) => (held = inDrawing(svg, event)));
    svg.addEventListener("pointermove", (event) => {
      if (!event.buttons || !held || view.zoom === 1) return;
      const now = inDrawing(svg, event);
      look([view.centre[0] + held.x - now.x, view.centre[1] + held.y - now.y], view.zoom);
    });
    svg.addEventListener("pointerleave", () => (held = null));
    svg.addEventListener("dblclick", () => zoomBy(2));
    svg.addEventListener("keydown", (event) => {
      const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
      if (factor && !event.ctrlKey && !event.metaKey) zoomBy(factor);
    });
  }

  // A map has a scale's `title`, `labels`, `colours` and `classes`; and any of `kinds`, `clusters` and `isCounted`.
  function paint(id, map) {
    find(`#${id}`).hidden = !map;
    if (!map) return;
    const own = panel(id);
    for (const [area, shape] of own.shapes) {
      const number = map.classes[area];
      shape.setAttribute("fill", number < 0 ? GAPS[number].fill : map.colours[number]);
    }
    own.predicted = located.filter((area) => map.kinds?.[area] === "p" && map.classes[area] >= 0);
    own.rings.replaceChildren(...(map.clusters ?? []).flatMap(ring));
    find(`#${id} .legend`).replaceChildren(element("strong", {}, map.title), element("ul", {}, ...legend(map, own.predicted)));
  }

  find("#zoom-in").addEventListener("click", () => zoomBy(2));
  find("#zoom-out").addEventListener("click", () => zoomBy(0.5));
  find("#zoom-all").addEventListener("click", () => zoomBy(0));
  return (kind) => {
    const { frame, group } = state;
    [find("#estimate h3 span").textContent, find("#estimate figcaption p").textContent] = frame.smooths
      ? ["Smoothed", "The estimate of the underlying risk, with chance taken into account."]
      : ["Estimate", "This method does not smooth, so its map is as noisy as the raw one."];
    const { kinds } = frame;
    const clusters = group.clusters.filter((cluster) => cluster.sure && (cluster.periods?.includes(frame.period) ?? true));
    paint("estimate", { ...frame.legends[kind].estimate, kinds, clusters });
    paint("verdict", frame.verdict && { ...frame.verdict, kinds, isCounted: true });
    paint("raw", frame.legends[kind].raw);
    paint("cluster-map", group.clusters.length ? clusterMap(group.clusters) : null);
    if (find("#change")) paint("change", frame.change && { ...frame.change, isSparse: true });
    look(view.centre, view.zoom);
  };
}

function clusterMap(clusters) {
  const classes = data.ids.map(() => 0);
  for (const { areas, high } of clusters) for (const area of areas) classes[area] = high ? 1 : 2;
  const labels = ["Other areas", "More cases than expected", "Fewer cases than expected"];
  return { title: "", labels, colours: ["#f7f7f7", "#f4a582", "#92c5de"], classes, clusters, isSparse: true };
}

const ring = ({ path, centre: [x, y], number, sure }) => [
  element("path", { class: "halo", d: path }),
  element("path", { class: sure ? "ring" : "ring doubtful", d: path }),
  element("text", { x, y }, number),
];

function legend({ labels, colours, classes, clusters = [], isCounted, isSparse }, predicted) {
  const counts = new Map();
  for (const number of classes) counts.set(number, (counts.get(number) ?? 0) + 1);
  const entry = (label, look) => element("li", {}, element("span", { class: "swatch", ...look }), label);
  const counted = (label, number) => (isCounted ? `${label} (${fixed(counts.get(number) ?? 0, 0)})` : label);
  // Of the verdicts, the two ends show even when they are empty.
  const isListed = (number) => counts.has(number) || (isCounted ? number % 4 === 0 : !isSparse);
  return [
    ...labels.map((label, k) => isListed(k) && entry(counted(label, k), { style: `background:${colours[k]}` })),
    predicted.length && entry(PREDICTED.label, { class: "swatch stippled" }),
    counts.has(-2) && entry(counted(GAPS[-2].label, -2), { class: "swatch hatched" }),
    counts.has(-1) && entry(counted(GAPS[-1].label, -1), { style: `background:${GAPS[-1].fill}` }),
    clusters.some((cluster) => cluster.sure) && entry("Cluster", { class: "swatch ringed" }),
    clusters.some((cluster) => !cluster.sure) && entry("Group that may be chance", { class: "swatch ringed doubtful" }),
  ].filter(Boolean);
}
