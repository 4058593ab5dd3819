// One area's course over time, or that of all areas if `area` is null.

// Round numbers that enclose the range, about three steps apart; and the decimals that they need.
function levelsOf(least, most) {
  const rough = (most - least || Math.abs(most) || 1) / 3, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= 0.8 * rough);
  const first = Math.floor(least / step), count = Math.max(Math.ceil(most / step) - first, 1) + 1;
  return [range(count).map((k) => (first + k) * step), Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 20)];
}

function chart({ times, places, provisional, values, overall, rates }, area, time) {
  const slice = (own) => own && (area === null ? own : own.slice(area * times.length, (area + 1) * times.length));
  const [mean, low, high, crude] = ["mean", "low", "high", "crude"].map((key) => slice((area === null ? overall : values)[key]));
  const all = [low, high, crude || [], overall ? overall.mean : [], rates ? 0 : []].flat().filter((value) => value !== null);
  if (!all.length) return null;
  const [levels, decimals] = levelsOf(Math.min(...all), Math.max(...all)), format = fixed(decimals);
  const left = 12 + 7 * Math.max(...levels.map((level) => format(level).length)), right = 304;
  const x = (t) => left + 4 + ((right - left - 8) * (places[t] - places[0])) / (places.at(-1) - places[0]);
  const y = (value) => 150 - (140 * (value - levels[0])) / (levels.at(-1) - levels[0]);
  // A time without a value breaks the line.
  const runs = (own) => range(own.length).filter((t) => own[t] !== null)
    .reduce((found, t) => (t && own[t - 1] !== null ? found.at(-1).push(t) : found.push([t]), found), []);
  const through = (own, run) => run.map((t) => `${x(t)} ${y(own[t])}`).join("L");
  const line = (own, style) => svg("path", { d: runs(own).map((run) => `M${through(own, run)}h0`).join(""), fill: "none",
    "stroke-linecap": "round", ...style });
  const band = runs(mean).map((run) => `M${through(low, run)}L${through(high, [...run].reverse())}z`).join("");
  const shade = (t) => {
    const [from, to] = [t ? (x(t - 1) + x(t)) / 2 : left, t + 1 < times.length ? (x(t) + x(t + 1)) / 2 : right];
    return svg("rect", { class: "provisional", x: from, y: 6, width: to - from, height: 144, fill: "#f1ece0" });
  };
  const crowded = times[0].length + times.at(-1).length > 40;
  const drawing = svg("svg", { class: "chart", viewBox: `0 0 310 ${crowded ? 186 : 172}`, role: "img",
    "aria-label": `The course from ${times[0]} to ${times.at(-1)}` },
    ...range(times.length).filter((t) => provisional[t]).map(shade),
    ...levels.flatMap((level) => [svg("path", { d: `M${left} ${y(level)}H${right}`, stroke: "#e0e4e9" }),
      svg("text", { x: left - 5, y: y(level) + 4, "text-anchor": "end" }, format(level))]),
    svg("text", { x: left, y: 167 }, times[0]),
    svg("text", { x: right, y: crowded ? 181 : 167, "text-anchor": "end" }, times.at(-1)),
    svg("path", { d: `M${x(time)} 6V154`, stroke: "#9aa3ad" }),
    svg("path", { d: band, fill: "#0072b2", stroke: "#0072b2", opacity: 0.18 }),
    area !== null && overall && line(overall.mean, { stroke: "#55606d", "stroke-dasharray": "4 4" }),
    line(mean, { stroke: "#0072b2", "stroke-width": 2.2 }),
    ...(crude || []).map((value, t) => value !== null && svg("circle", { cx: x(t), cy: y(value), r: 2.5, fill: "#d98200" })));
  const key = ["Line and band: estimate and 95% interval.", crude?.some((value) => value !== null) && "Dots: unsmoothed.",
    area !== null && overall && "Dashes: all areas.", provisional.includes(true) && "Shaded: provisional."];
  return html("figure", {}, drawing, html("figcaption", {}, key.filter(Boolean).join(" ")));
}
