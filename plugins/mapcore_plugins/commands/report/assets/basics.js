// What the maps, plots and table share. Text from the data only ever enters the page as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const find = (selector) => document.querySelector(selector);
const VERDICTS = { h: "clearly high", l: "clearly low", u: "unclear", "-": "" };

// A layer is one method's result for one group, and a frame is one period of it.
// `selected` is the area at the pointer or the keys, and `pinned` the one whose series is drawn.
const state = { group: null, layer: null, frame: null, selected: null, pinned: null, isPrinting: false };
const markers = [];
const followers = [];

function element(tag, attributes = {}, ...children) {
  const isShape = ["path", "text", "line", "circle", "g", "svg"].includes(tag);
  const made = isShape ? document.createElementNS(find("svg").namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const formats = new Map();
function fixed(value, least, most = least) {
  const key = `${least} ${most}`;
  if (!formats.has(key)) {
    formats.set(key, new Intl.NumberFormat("en", { minimumFractionDigits: least, maximumFractionDigits: most }));
  }
  return value === null ? "" : formats.get(key).format(value);
}

const percent = (share) => `${fixed(100 * share, 0, 4)}%`;
const nameOf = (area) => data.names?.[area] || data.ids[area];

// The columns of the table, which are also the lines of the tip. `value` sorts, and `text` shows.
function fields(frame) {
  const { columns, decimals } = frame;
  const words = (title, value) => ({ title, name: title, value: (row) => value(row) || null, text: value, isText: true });
  const number = (title, name, text) =>
    columns[name] && { title, name, value: (row) => columns[name][row], text: (row) => text(columns[name][row], row) };
  const risk = (value) => fixed(value, decimals);
  const chance = (p) => (p === null ? "" : p > 0.999 ? "> 0.999" : p < 0.001 ? "< 0.001" : fixed(p, 3));
  const interval = (lower, row) => (lower === null ? "" : `${risk(lower)} to ${risk(columns.upper[row])}`);
  const points = (value) => fixed(value, frame.change.decimals);
  const change = (value, row) =>
    value === null ? "" : `${points(value)} (${points(columns.changeLower[row])} to ${points(columns.changeUpper[row])})`;
  return [
    data.names && { ...words("Area", (row) => data.names[row]), isName: true },
    { ...words(data.names ? "Id" : "Area", (row) => data.ids[row]), isName: !data.names },
    number("Cases", "observed", (value) => fixed(value, 0, 2)),
    number("Expected", "expected", (value) => fixed(value, value < 0.1 ? 3 : 2)),
    number("Population", "population", (value) => fixed(value, 0, value < 100 ? 2 : 0)),
    number("Raw", "raw", risk),
    number(frame.smooths ? "Smoothed" : "Estimate", "estimate", risk),
    columns.upper && number(`${percent(frame.level)} interval`, "lower", interval),
    number(frame.chance, "exceedance", chance),
    frame.verdict && words("Verdict", (row) => VERDICTS[frame.verdicts[row]]),
    frame.change && number(frame.change.title, "change", change),
    frame.notes.some(Boolean) && words("Note", (row) => frame.notes[frame.note[row]]),
  ].filter(Boolean);
}

// Mark an area everywhere, and with `at`, a point on the screen, describe it there.
function select(area, at) {
  if (area !== state.selected) {
    state.selected = area;
    for (const mark of markers) mark(area);
  }
  const tip = find("#tip");
  if (area === null || !at) return tip.replaceChildren();
  const lines = state.frame.kinds[area] === "-" ? [] : fields(state.frame).filter((field) => !field.isName && field.text(area));
  const texts = lines.map((field) => `${field.title}: ${field.text(area)}`);
  const heading = nameOf(area) + state.frame.when;
  if (tip.textContent !== heading + texts.join("")) {
    tip.replaceChildren(element("strong", {}, heading), ...texts.map((text) => element("div", {}, text)));
  }
  const beside = (position, size, room) =>
    Math.max(4, position + 16 + size < room ? position + 16 : position - 16 - size);
  tip.style.left = `${beside(at.x, tip.offsetWidth, document.documentElement.clientWidth)}px`;
  tip.style.top = `${beside(at.y, tip.offsetHeight, innerHeight)}px`;
}

function pin(area) {
  if (area === null) return;
  state.pinned = area;
  for (const follow of followers) follow();
}

const onScreen = (svg, [x, y]) => new DOMPoint(x, y).matrixTransform(svg.getScreenCTM());
const inDrawing = (svg, event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

// The item with the least finite cost, or null.
function cheapest(items, cost) {
  let [best, least] = [null, Infinity];
  for (const item of items) {
    const own = cost(item);
    if (own < least) [best, least] = [item, own];
  }
  return best;
}

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// `under(event)` is the area at the pointer, `next(arrow)` the one that a key leads to, and `place(area)` its point.
function explorable(svg, { under, next, place }) {
  const point = (event) => select(under(event), { x: event.clientX, y: event.clientY });
  svg.addEventListener("pointermove", point);
  svg.addEventListener("pointerdown", (event) => {
    point(event);
    pin(state.selected);
  });
  svg.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && select(null));
  svg.addEventListener("blur", () => find("#tip").replaceChildren());
  svg.addEventListener("keydown", (event) => {
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const area = next(ARROWS[event.key]);
    if (area !== null) select(area, onScreen(svg, place(area)));
    pin(area);
  });
}
