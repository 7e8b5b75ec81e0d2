// Unpack the pooled columns. Each has a value for every area in every period, period by period.

const SIZE = data.ids.length;
const inPeriod = (values, period) => values.slice(period * SIZE, (period + 1) * SIZE);
const unscaled = (value, decimals) => (value === null ? null : value / 10 ** decimals);
const classesAt = (place, period) => Array.from(inPeriod(data.pool[place], period), (letter) => letter.charCodeAt(0) - 99);

function numbersAt(place, period) {
  const { values, decimals } = data.pool[place];
  return inPeriod(values, period).map((value) => unscaled(value, decimals));
}

const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

// One period of a layer. Its arrays are in the order of the areas.
function frameOf(layer, period) {
  const painted = (scale) => scale && { ...scale, classes: classesAt(scale.classes, period) };
  const label = layer.periods[period];
  const kinds = inPeriod(data.pool[layer.kinds], period);
  const verdict = painted(layer.verdict);
  const frame = {
    ...layer,
    period: label,
    when: label && `, ${label}${layer.forecasts.includes(label) ? " (forecast)" : ""}`,
    kinds,
    areas: [...data.ids.keys()].filter((area) => kinds[area] !== "-"),
    columns: mapValues(layer.columns, (place) => numbersAt(place, period)),
    note: classesAt(layer.note, period),
    legends: mapValues(layer.legends, (scales) => mapValues(scales, painted)),
    verdict,
    verdicts: data.ids.map((_, area) => "luuuh"[verdict?.classes[area]] ?? "-"),
  };
  if (layer.change) {
    const [change, changeLower, changeUpper] = layer.change.columns.map((place) => numbersAt(place, 0));
    Object.assign(frame.columns, { change, changeLower, changeUpper });
    frame.change = { ...layer.change, classes: classesAt(layer.change.classes, 0), kinds: data.pool[layer.change.kinds] };
  }
  return frame;
}

// One area over all the periods of a layer.
function seriesOf(layer, area) {
  const along = (values) => layer.periods.map((_, period) => values[period * SIZE + area]);
  const column = (place) => along(data.pool[place].values).map((value) => unscaled(value, data.pool[place].decimals));
  return { ...mapValues(layer.columns, column), periods: layer.periods, kinds: along(data.pool[layer.kinds]) };
}
