// Colour scales that are safe for colour-blind readers, and their legends.

const SEQUENTIAL = ["#f7fbc8", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#253494", "#0b1f5e"];
const PURPLES = ["#efedf5", "#bcbddc", "#807dba", "#54278f", "#3f007d"];
const BLUE_RED = ["#2166ac", "#67a9cf", "#c3dcea", "#e8e6e4", "#f8cdb4", "#ef8a62", "#b2182b"];
const CLASSES = ["#4393c3", "#dcdcdc", "#d6604d"];
const WITHHELD = "#b4b4b4", LEGEND_WIDTH = 300;

function blend(colours, share) {
  const place = Math.min(Math.max(share, 0), 1) * (colours.length - 1);
  const j = Math.min(Math.floor(place), colours.length - 2);
  const channel = (k) => {
    const [from, to] = [j, j + 1].map((i) => parseInt(colours[i].slice(k, k + 2), 16));
    return Math.round(from + (to - from) * (place - j));
  };
  return `rgb(${[1, 3, 5].map(channel)})`;
}

// The ends of a scale. A hundredth of the values may lie beyond each, so that one outlier does not flatten the map.
function ends(values) {
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  const spare = Math.floor(sorted.length / 100);
  return sorted.length ? [sorted[spare], sorted[sorted.length - 1 - spare]] : [0, 1];
}

// Ends that serve every time. Under a trend, those of all cells together would cut off much of the first and last.
function endsOverTime(values, count) {
  const each = range(count).map((time) => range(values.length / count).map((area) => values[area * count + time]));
  const all = each.filter((own) => own.some((value) => value !== null)).flatMap(ends);
  return all.length ? [Math.min(...all), Math.max(...all)] : ends([]);
}

// The `colour` of a value, and either the `keys` of its classes or the `colours` and `ticks` of its ramp.
function scaleOf(measure, [low, high], shown) {
  const { classes, centre, format } = measure;
  if (classes) return { colour: (value) => CLASSES[value], keys: [2, 1, 0].map((k) => [classes[k], CLASSES[k]]) };
  // Rates that span a wide range would be nearly all one colour on a linear scale.
  const log = low > 0 && (centre === 1 || (centre === undefined && high > 4 * low));
  const [forth, back] = log ? [Math.log, Math.exp] : [Number, Number];
  let [from, to] = [forth(low), forth(high)];
  if (centre !== undefined) {
    const reach = Math.max(forth(centre) - from, to - forth(centre));
    [from, to] = [forth(centre) - reach, forth(centre) + reach];
  }
  const colours = centre !== undefined ? BLUE_RED : measure.uncertainty ? PURPLES : SEQUENTIAL;
  const share = (value) => (to > from ? (forth(value) - from) / (to - from) : 0.5);
  const beyond = (sign, test) => (shown.some((value) => value !== null && test(share(value))) ? sign : "");
  const ticks = [beyond("≤ ", (own) => own < -1e-9) + format(back(from)), format(back((from + to) / 2)),
    beyond("≥ ", (own) => own > 1 + 1e-9) + format(back(to))];
  return { colour: (value) => blend(colours, share(value)), colours, ticks, keys: [], log: log && centre === undefined };
}

// The hatching of areas without a value, and the dots on unreliable ones. `size` is a pixel in the drawing's units.
function patterns(id, size) {
  const tile = (name, side, ...parts) => svg("pattern", { id: `${name}-${id}`, width: side, height: side,
    patternUnits: "userSpaceOnUse", patternTransform: `rotate(45) scale(${size})` }, ...parts);
  return [
    tile("hatch", 5, svg("rect", { width: 5, height: 5, fill: "#f4f4f4" }), svg("rect", { width: 1, height: 5, fill: "#999" })),
    tile("dots", 5, svg("circle", { cx: 2.5, cy: 2.5, r: 1, fill: "#1c2530", stroke: "#fff", "stroke-width": 0.5, opacity: 0.7 })),
  ];
}

// One drawing serves the page and the downloads. `marks` are further keys: words, and a colour or a pattern's name.
function legendOf(scale, marks, id) {
  const text = (x, y, words, more = {}) => svg("text", { x, y, "font-size": 13, fill: "#1c2530", ...more }, words);
  const parts = [svg("defs", {}, ...patterns(id, 1))];
  let y = 0;
  if (scale.colours) {
    const stops = scale.colours.map((colour, i, all) => svg("stop", { offset: i / (all.length - 1), "stop-color": colour }));
    parts[0].append(svg("linearGradient", { id: `ramp-${id}` }, ...stops));
    parts.push(svg("rect", { width: LEGEND_WIDTH, height: 14, fill: `url(#ramp-${id})` }), ...scale.ticks.map((tick, i) =>
      text((i * LEGEND_WIDTH) / 2, 30, tick, { class: "tick", "text-anchor": ["start", "middle", "end"][i] })));
    y = scale.log ? 54 : 38;
    if (scale.log) parts.push(text(0, 47, "Logarithmic scale", { fill: "#55606d", "font-size": 12 }));
  }
  for (const [words, paint] of [...scale.keys, ...marks]) {
    const filling = paint.startsWith("#") ? paint : `url(#${paint}-${id})`;
    parts.push(svg("rect", { x: 0.5, y: y + 2, width: 22, height: 14, fill: filling, stroke: "#9aa3ad" }), text(30, y + 14, words));
    y += 21;
  }
  return svg("svg", { viewBox: `0 0 ${LEGEND_WIDTH} ${y}`, width: LEGEND_WIDTH, height: y }, ...parts);
}
