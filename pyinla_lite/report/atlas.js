// The map, chart and table of each atlas. The user's text enters the page only as text nodes.
"use strict";

const VIRIDIS = ["#fde725", "#aadc32", "#5ec962", "#28ae80", "#21918c", "#2c728e", "#3b528b", "#472d7b", "#440154"];
const PURPLES = ["#efedf5", "#bcbddc", "#807dba", "#54278f", "#3f007d"];
const BLUE_RED = ["#2166ac", "#67a9cf", "#c3dcea", "#e8e6e4", "#f8cdb4", "#ef8a62", "#b2182b"];
const CLASSES = [["Lower", "#4393c3"], ["Not clearly different", "#dcdcdc"], ["Higher", "#d6604d"]];
const HATCH = "repeating-linear-gradient(135deg, #999 0 1px, #fff 1px 4px)";
const MOST_ROWS = 500;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child || child === 0));
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const range = (count) => Array.from({ length: count }, (_, i) => i);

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

function formatter(values) {
  const [low, high] = ends(values);
  const size = Math.min(Math.max(Math.abs(low), Math.abs(high)), 10 * (high - low) || Infinity) || 1;
  const digits = Math.min(Math.max(2 - Math.floor(Math.log10(size)), size < 1e3 ? 1 : 0), 12);
  const format = new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return (value) => (value === null ? "–" : format.format(value));
}

// What the map can show. `scaleOf` lets crude values share the scale of the smoothed ones.
function measuresOf({ values, overall, times, label, above }) {
  const derived = (rule) => values.mean.map((mean, i) => (mean === null ? null : rule(values.low[i], values.high[i], i)));
  const signed = values.mean.some((mean) => mean < 0) && values.mean.some((mean) => mean > 0);
  const colours = signed ? BLUE_RED : VIRIDIS;
  const versus = (low, high, i) => {
    const level = overall.mean[i % times.length];
    return 1 + (low > level) - (high < level);
  };
  const exceeds = above === null ? "Probability of exceedance" : `Probability above ${above}`;
  return [
    { name: values.crude ? "Smoothed" : "Estimate", title: label, values: values.mean, colours, signed },
    values.crude && { name: "Crude", title: `${label}, crude`, values: values.crude, colours, scaleOf: values.mean },
    { name: "Width of the 95% interval", values: derived((low, high) => high - low), colours: PURPLES },
    overall && { name: "Compared with all areas", title: "The 95% interval against all areas", values: derived(versus) },
    values.exceedance && { name: exceeds, values: values.exceedance, colours: BLUE_RED, fixed: [0, 1] },
  ].filter(Boolean);
}

// What is said of an area: a heading, the text, and the number to sort by.
function columnsOf({ values, above }, format) {
  const column = (name, own, show) => own && { name, text: (i) => (own[i] === null ? "–" : show(own[i], i)), own };
  const whole = (value) => Math.round(value).toLocaleString("en");
  return [
    column(values.crude ? "Smoothed" : "Estimate", values.mean, format),
    column("95% interval", values.low, (low, i) => `${format(low)} to ${format(values.high[i])}`),
    column(above === null ? "Exceedance" : `P(above ${above})`, values.exceedance, (value) => value.toFixed(2)),
    column("Crude", values.crude, format),
    column("Cases", values.cases, whole),
    column("Population", values.population, whole),
  ].filter(Boolean);
}

function chart({ times, values, overall }, area, time, format) {
  const slice = (own) => own && (area === null ? own : own.slice(area * times.length, (area + 1) * times.length));
  const source = area === null ? overall : values;
  const [mean, low, high, crude] = ["mean", "low", "high", "crude"].map((key) => slice(source[key]));
  const all = [low, high, crude || [], overall ? overall.mean : []].flat().filter((value) => value !== null);
  const [least, most] = [Math.min(...all), Math.max(...all)];
  const x = (t) => 54 + (246 * t) / (times.length - 1);
  const y = (value) => 150 - (140 * (value - least)) / (most - least || 1);
  const points = (own) => own.flatMap((value, t) => (value === null ? [] : [`${x(t)},${y(value)}`]));
  const line = (own, style) => svg("polyline", { points: points(own).join(" "), fill: "none", ...style });
  return svg("svg", { class: "chart", viewBox: "0 0 310 175", role: "img", "aria-label": "The trend over time" },
    ...[least, (least + most) / 2, most].flatMap((level) => [
      svg("path", { d: `M50 ${y(level)}H304`, stroke: "#e6e9ed" }),
      svg("text", { x: 46, y: y(level) + 4, "text-anchor": "end" }, format(level))]),
    svg("text", { x: 50, y: 169 }, times[0]),
    svg("text", { x: 304, y: 169, "text-anchor": "end" }, times.at(-1)),
    svg("path", { d: `M${x(time)} 6V154`, stroke: "#b6bec8" }),
    svg("polygon", { points: [...points(low), ...points(high).reverse()].join(" "), fill: "#0072b2", opacity: 0.18 }),
    area !== null && overall && line(overall.mean, { stroke: "#5a6572", "stroke-dasharray": "4 3" }),
    line(mean, { stroke: "#0072b2", "stroke-width": 2 }),
    ...(crude || []).map((value, t) => value !== null && svg("circle", { cx: x(t), cy: y(value), r: 2.5, fill: "#e69f00" })));
}

// Buttons to zoom, and dragging to pan. `moved` tells a drag from a click.
function zoomable(map, { width, height }) {
  const view = { x: width / 2, y: height / 2, zoom: 1, moved: false };
  const clamp = (value, half, size) => Math.min(Math.max(value, half), size - half);
  const show = () => {
    const [w, h] = [width / view.zoom, height / view.zoom];
    [view.x, view.y] = [clamp(view.x, w / 2, width), clamp(view.y, h / 2, height)];
    map.setAttribute("viewBox", `${view.x - w * 0.505} ${view.y - h * 0.505} ${w * 1.01} ${h * 1.01}`);
    map.classList.toggle("zoomed", view.zoom > 1);
    map.querySelector("pattern").setAttribute("patternTransform", `rotate(45) scale(${Math.max(w, h) / 700})`);
  };
  map.addEventListener("pointerdown", () => (view.moved = false));
  map.addEventListener("pointermove", (event) => {
    if (!event.buttons || view.zoom === 1) return;
    const scale = map.getScreenCTM().a;
    view.x -= event.movementX / scale;
    view.y -= event.movementY / scale;
    view.moved ||= Math.abs(event.movementX) + Math.abs(event.movementY) > 1;
    show();
  });
  const button = (text, name, factor) => html("button", { "aria-label": name, onclick() {
    view.zoom = Math.min(Math.max(view.zoom * factor, 1), 32);
    show();
  } }, text);
  show();
  return [view, html("div", { class: "zoom" }, button("+", "Zoom in", 2), button("−", "Zoom out", 0.5))];
}

function build(root, number) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const { areas, names, times, values, overall } = data;
  const format = formatter(values.mean), measures = measuresOf(data), columns = columnsOf(data, format);
  const state = { time: times.length - 1, measure: 0, ownScale: false, area: null, search: "", sort: 0, descending: true };
  const cell = (area) => area * times.length + state.time;
  const nameOf = (area) => (names && names[area] ? `${names[area]} (${areas[area]})` : areas[area]);
  const dated = (text) => (times[state.time] ? `${text}, ${times[state.time]}` : text);
  const list = (pairs) => html("dl", {}, ...pairs.flatMap(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]));
  const facts = (area) => list(columns.map(({ name, text }) => [name, text(cell(area))]));
  const set = (change) => { Object.assign(state, change); update(); };
  const choose = (area) => set({ area: area < 0 || area === state.area ? null : area });
  const menu = (kind, options, onchange) =>
    html("select", { class: kind, onchange }, ...options.map((text, value) => html("option", { value }, text)));

  const pick = (event) => set({ time: Number(event.target.value) });
  const timeMenu = menu("time", times, pick);
  const slider = html("input", { type: "range", min: 0, max: times.length - 1, "aria-label": data.timeName, oninput: pick });
  const ownScale = html("input", { type: "checkbox", onchange: (event) => set({ ownScale: event.target.checked }) });
  const shown = menu("measure", measures.map(({ name }) => name), (event) => set({ measure: Number(event.target.value) }));
  root.append(html("div", { class: "controls" },
    data.map && html("label", {}, "Show", shown),
    times.length > 1 && html("label", {}, data.timeName[0].toUpperCase() + data.timeName.slice(1), timeMenu, slider),
    times.length > 1 && data.map && html("label", {}, ownScale, `Fit the colours to this ${data.timeName}`)));

  const legend = html("div", { class: "legend" }), detail = html("div", { class: "detail" });
  const tip = html("div", { class: "tip", hidden: "" });
  const [hovered, chosen] = [0, 1].map(() => svg("path", { class: "outline" }));
  const paths = (data.map ? data.map.paths : []).map((d, shape) => svg("path", { d, "data-shape": shape }));
  const head = html("tr"), body = html("tbody"), count = html("span", { class: "hint" });
  const table = html("div", {},
    html("div", { class: "controls" }, html("input", { type: "search", placeholder: "Find an area", "aria-label": "Find an area",
      oninput: (event) => set({ search: event.target.value.trim().toLowerCase() }) }), count),
    html("div", { class: "scroll areas" }, html("table", {}, html("thead", {}, head), body)));
  const side = html("div", { class: "side" }, data.map && legend, detail);
  root.append(html("div", { class: "view" }, data.map ? drawMap() : table, side), data.map ? table : "", tip);

  function drawMap() {
    const hatch = svg("pattern", { id: `hatch${number}`, width: 5, height: 5, patternUnits: "userSpaceOnUse" },
      svg("rect", { width: 5, height: 5, fill: "#f4f4f4" }), svg("rect", { width: 1, height: 5, fill: "#999" }));
    const map = svg("svg", { class: "map", role: "img", "aria-label": `Map: ${data.label}`,
      style: `--border: ${Math.min(0.7, 9 / Math.sqrt(paths.length))}` }, hatch, svg("g", {}, ...paths), chosen, hovered);
    const [view, buttons] = zoomable(map, data.map);
    const leave = () => { tip.hidden = true; hovered.setAttribute("d", ""); };
    map.addEventListener("pointerleave", leave);
    map.addEventListener("click", (event) => view.moved || choose(data.map.rows[event.target.dataset.shape] ?? -1));
    map.addEventListener("pointermove", (event) => {
      const shape = event.target.dataset.shape, area = data.map.rows[shape];
      if (shape === undefined) return leave();
      const known = area >= 0 && values.mean[cell(area)] !== null;
      tip.replaceChildren(html("b", {}, dated(area < 0 ? data.map.ids[shape] : nameOf(area))),
        known ? facts(area) : html("div", {}, "No value"));
      tip.hidden = false;
      tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
      tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
      hovered.setAttribute("d", data.map.paths[shape]);
    });
    return html("div", { class: "frame" }, map, buttons);
  }

  function paint() {
    const measure = measures[state.measure], basis = measure.scaleOf || measure.values;
    let [low, high] = measure.fixed || ends(state.ownScale ? areas.map((_, area) => basis[cell(area)]) : basis);
    if (measure.signed) [low, high] = [-Math.max(-low, high), Math.max(-low, high)];
    const now = data.map.rows.map((area) => (area < 0 ? null : measure.values[cell(area)]));
    // Rates that span a wide range would be nearly all one colour on a linear scale.
    const log = Boolean(measure.colours) && low > 0 && high > 4 * low;
    const share = (value) => (log ? Math.log(Math.max(value, low) / low) / Math.log(high / low) : (value - low) / (high - low || 1));
    const colour = (value) => (measure.colours ? blend(measure.colours, share(value)) : CLASSES[value][1]);
    paths.forEach((path, shape) => path.setAttribute("fill", now[shape] === null ? `url(#hatch${number})` : colour(now[shape])));
    chosen.setAttribute("d", data.map.paths[data.map.rows.indexOf(state.area)] || "");
    const key = ([text, background]) => html("div", { class: "key" }, html("i", { style: `background: ${background}` }), text);
    const beyond = (sign, test) => (now.some((value) => value !== null && test(value)) ? sign : "");
    const tick = measure.fixed ? String : format;
    const ticks = [beyond("≤ ", (v) => v < low) + tick(low), tick(log ? Math.sqrt(low * high) : (low + high) / 2),
      beyond("≥ ", (v) => v > high) + tick(high)];
    const scale = !measure.colours ? CLASSES.map(key) : [
      html("div", { class: "ramp", style: `background: linear-gradient(to right, ${measure.colours})` }),
      html("div", { class: "ticks" }, ...ticks.map((text) => html("span", {}, text))),
      log ? html("div", { class: "hint" }, "Logarithmic scale") : ""];
    legend.replaceChildren(html("h3", {}, dated(measure.title || measure.name)), ...scale,
      now.includes(null) ? key(["No value", HATCH]) : "");
  }

  function describe() {
    const { area, time } = state;
    const invitation = html("p", { class: "hint screen" }, "Click an area to see its own values.");
    if (area === null && !overall) return detail.replaceChildren(invitation);
    const together = () => list(columnsOf({ values: overall, above: null }, format).map(({ name, text }) => [name, text(time)]));
    const key = `Line and band: estimate and 95% interval.${values.crude ? " Dots: crude." : ""}` +
      (area !== null && overall ? " Dashes: all areas." : "");
    detail.replaceChildren(html("h3", {}, dated(area === null ? "All areas" : nameOf(area))),
      area === null ? together() : facts(area),
      ...(times.length > 1 ? [chart(data, area, time, format), html("div", { class: "hint" }, key)] : []),
      area === null ? invitation : "");
  }

  function tabulate() {
    const found = range(areas.length).filter((area) => nameOf(area).toLowerCase().includes(state.search));
    const sign = state.descending ? -1 : 1, own = state.sort < 0 ? null : columns[state.sort].own;
    const byName = new Intl.Collator("en", { numeric: true }).compare;
    found.sort((a, b) => (own
      ? (own[cell(a)] === null) - (own[cell(b)] === null) || sign * (own[cell(a)] - own[cell(b)])
      : sign * byName(nameOf(a), nameOf(b))));
    if (!head.children.length) {
      head.append(...[data.areaName, ...columns.map(({ name }) => name)].map((name, j) => html("th", { scope: "col" },
        html("button", { onclick: () => set({ sort: j - 1, descending: state.sort === j - 1 ? !state.descending : j > 0 }) }, name))));
    }
    [...head.children].forEach((th, j) =>
      th.setAttribute("aria-sort", j - 1 !== state.sort ? "none" : state.descending ? "descending" : "ascending"));
    body.replaceChildren(...found.slice(0, MOST_ROWS).map((area) =>
      html("tr", { class: area === state.area ? "chosen" : "", onclick: () => choose(area) },
        html("th", { scope: "row" }, nameOf(area)), ...columns.map(({ text }) => html("td", {}, text(cell(area)))))));
    const first = found.length > MOST_ROWS ? `The first ${MOST_ROWS} of ` : "";
    count.textContent = dated(`${first}${found.length.toLocaleString("en")} ${found.length === 1 ? "area" : "areas"}`);
  }

  function update() {
    timeMenu.value = slider.value = state.time;
    if (data.map) paint();
    describe();
    tabulate();
  }
  update();
}

document.querySelectorAll(".atlas").forEach(build);
