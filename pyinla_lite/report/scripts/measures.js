// What the map can show, and what is said of each area. A cell is one area at one time.

const VERSUS = ["Clearly lower", "Not clearly different", "Clearly higher"];
const TRENDS = ["Falling", "Stable", "Rising"];
const SHARED_TREND = "With few cases, an area's trend leans on that of all areas.";
const whole = fixed(0), twoPlaces = fixed(2), signed = fixed(1, "always");
const percent = (value) => `${signed(value)}%`;
// Draws cannot show that something is certain.
const chance = (value) => (value > 0.99 ? "> 0.99" : value < 0.01 ? "< 0.01" : twoPlaces(value));
const mainName = ({ rates, values }) => (rates ? "Smoothed rate" : values.crude ? "Smoothed" : "Estimate");
const unsmoothedName = ({ rates, adjusted }) => `Unsmoothed${adjusted ? " age-adjusted" : ""}${rates ? " rate" : ""}`;
const exceedanceName = ({ above }) => (above === null ? "Probability of exceedance" : `Probability above ${above}`);

// `scaleOf` lets unsmoothed values share the scale of the smoothed ones. `centre` makes a scale diverge.
function measuresOf(data) {
  const { values, trends, times, label } = data, format = fixed(data.decimals);
  const centre = values.mean.some((mean) => mean < 0) && values.mean.some((mean) => mean > 0) ? 0 : undefined;
  const widths = values.low.map((low, i) => (low === null ? null : values.high[i] - low));
  const byCell = (own) => values.mean.map((_, i) => own[Math.floor(i / times.length)]);
  const titled = (name) => (data.rates ? name + label.replace(/^.*?( per .*)?$/, "$1") : `${label}, ${name.toLowerCase()}`);
  const span = data.overallTrend && data.overallTrend.span[0];
  return [
    { name: mainName(data), title: data.rates ? titled(`Smoothed${data.adjusted ? " age-adjusted" : ""} rate`) : label,
      values: values.mean, centre, format, doubts: true },
    values.crude && { name: unsmoothedName(data), title: titled(unsmoothedName(data)), values: values.crude, centre, format,
      scaleOf: values.mean, hidden: values.suppressed },
    values.versus && { name: "Compared with all areas", values: values.versus, classes: VERSUS },
    values.ratio && { name: "Ratio to all areas", values: values.ratio, centre: 1, format: twoPlaces, doubts: true },
    trends && { name: "Trend", values: byCell(trends.direction), classes: TRENDS, span, caveat: SHARED_TREND },
    trends && { name: "Annual change", values: byCell(trends.change), centre: 0, format: percent, span, caveat: SHARED_TREND },
    values.exceedance && { name: exceedanceName(data), values: values.exceedance, limits: [0, 1], centre: 0.5, format: String },
    { name: "Width of the 95% interval", values: widths, format, uncertainty: true },
  ].filter(Boolean);
}

// Each column has a `name`, and for an area at a time: the `number` to sort by, its `text`, and its `interval`.
function columnsOf(data, values, trends) {
  const format = fixed(data.decimals), cell = (area, time) => area * data.times.length + time;
  function column(name, own, show, { low, high, at = cell, withheld, word } = {}) {
    if (!own) return null;
    const text = (i) => (withheld && withheld[i] ? "suppressed" : own[i] === null ? "–" : show(own[i]));
    const interval = (i) => (low && low[i] !== null ? `${show(low[i])} to ${show(high[i])}` : "");
    const of = (read) => (area, time) => read(at(area, time));
    return { name, ranged: Boolean(low), number: of((i) => own[i]), text: of(text), interval: of(interval),
      word: of((i) => (word && word(i)) || "") };
  }
  const withheld = values.suppressed;
  return [
    column(mainName(data), values.mean, format,
      { low: values.low, high: values.high, word: (i) => values.reliable?.[i] === 0 && "not reliable" }),
    column("Ratio to all areas", values.ratio, twoPlaces,
      { low: values.ratio_lower, high: values.ratio_upper, word: (i) => ["lower", "", "higher"][values.versus[i]] }),
    column("Rank", values.rank, whole, { low: values.rank_lower, high: values.rank_upper }),
    trends && column("Annual change", trends.change, percent,
      { low: trends.low, high: trends.high, at: (area) => area, word: (i) => TRENDS[trends.direction[i]]?.toLowerCase() }),
    column(exceedanceName(data), values.exceedance, chance),
    column(unsmoothedName(data), values.crude, format, { withheld }),
    column("Cases", values.cases, whole, { withheld }),
    column("Population", values.population, whole),
  ].filter(Boolean);
}

// A column's value, with its word beside it and its interval after it.
function entry(column, area, time) {
  const [text, word, interval] = [column.text, column.word, column.interval].map((read) => read(area, time));
  return [html("span", { class: text === "suppressed" ? "withheld" : "value" }, text), word && " ",
    word && html("span", { class: `word ${word.replace(" ", "-")}` }, word),
    interval && " ", interval && html("span", { class: "interval" }, `(${interval})`)];
}

const factsOf = (columns, area, time) => html("dl", {}, ...columns.flatMap((column) =>
  [html("dt", {}, column.name), html("dd", {}, ...entry(column, area, time))]));
