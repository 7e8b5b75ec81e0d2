// The axes of every plot. Plots are drawn in pixels, so that their text keeps its size.

const PLOT = { height: 300, printedWidth: 380, left: 58, right: 22, top: 10, bottom: 42 };

function roundTicks(low, high, count) {
  const rough = (high - low) / count || 1;
  const step = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function logTicks(low, high, count) {
  for (const multiples of [[1, 2, 5], [1, 3], [1]]) {
    const ticks = [];
    for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power++) {
      ticks.push(...multiples.map((m) => m * 10 ** power).filter((tick) => low <= tick && tick <= high));
    }
    if (ticks.length < 2) return roundTicks(low, high, count / 2);
    if (ticks.length <= count || multiples.length === 1) {
      return ticks.filter((_, i) => i % Math.ceil(ticks.length / count) === 0);
    }
  }
}

const shortNumber = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const tickText = (value) => (value >= 1e4 ? shortNumber.format(value) : fixed(value, 0, 12));
const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

// Sizes `svg` for values from 0 to `top`. `parts` are its grid and titles, to which `label` adds a text.
function axes(svg, top, xTitle, yTitle) {
  const width = state.isPrinting ? PLOT.printedWidth : Math.max(svg.parentElement.clientWidth, 240);
  const [right, bottom] = [width - PLOT.right, PLOT.height - PLOT.bottom];
  svg.setAttribute("viewBox", `0 0 ${width} ${PLOT.height}`);
  const ceiling = top > 0 ? 1.05 * top : 1;
  const y = (value) => bottom - ((bottom - PLOT.top) * value) / ceiling;
  const parts = [];
  const label = (text, attributes) => parts.push(element("text", { "text-anchor": "middle", ...attributes }, text));
  for (const tick of roundTicks(0, ceiling, 7)) {
    parts.push(element("path", { class: "grid", d: `M${PLOT.left} ${y(tick)}H${right}` }));
    label(tickText(tick), { x: PLOT.left - 6, y: y(tick) + 4, "text-anchor": "end" });
  }
  label(xTitle, { x: (PLOT.left + right) / 2, y: PLOT.height - 6 });
  label(yTitle, { transform: `translate(12 ${bottom / 2}) rotate(-90)` });
  return { width, right, bottom, y, parts, label };
}
