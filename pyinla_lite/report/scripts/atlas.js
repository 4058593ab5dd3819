// One atlas: its controls, map, chosen area and table, which all follow one state.

function controlsOf({ data, state, measures, set, nameOf }) {
  const { times } = data, several = times.length > 1, everyArea = range(data.areas.length);
  const menu = (kind, options) => html("select", { class: kind, onchange: (event) => set({ [kind]: Number(event.target.value) }) },
    ...options.map((text, value) => html("option", { value }, text)));
  const field = (name, ...parts) => html("label", {}, html("span", {}, name), html("span", { class: "inputs" }, ...parts));
  const timeName = !data.rates ? heading(data.timeName) : times.every((time) => /^\d{4}( \(|$)/.test(time)) ? "Year" : "Period";
  const timeMenu = menu("time", times), status = html("span", { class: "hint", role: "status" });
  const slider = html("input", { type: "range", min: 0, max: times.length - 1, "aria-label": `${timeName}, as a slider`,
    oninput: (event) => set({ time: Number(event.target.value) }) });
  const searched = everyArea.map((area) => folded(nameOf(area)));
  const search = html("input", { type: "search", placeholder: data.names ? "Name or code" : "", oninput() {
    const words = folded(search.value).split(/[\s,]+/);
    const found = everyArea.filter((area) => words.every((word) => searched[area].includes(word)));
    status.textContent = search.value.trim() && `${counted(found.length)} found`;
    set({ search: search.value.trim(), found, area: found.length === 1 ? found[0] : search.value ? null : state.area });
  }, onkeydown(event) {
    if (event.key === "Enter") set({ area: state.found[(state.found.indexOf(state.area) + 1) % state.found.length] ?? null });
  } });
  const node = html("div", { class: "controls" },
    data.map && field("Map", menu("measure", measures.map(({ name }) => name))),
    several && field(timeName, timeMenu, slider), field("Find an area", search), status);
  return { node, show() {
    timeMenu.value = slider.value = state.time;
    slider.setAttribute("aria-valuetext", times[state.time]);
  } };
}

function describe({ data, state: { area, time }, columns, set, nameOf, dated }, detail) {
  const invitation = html("p", { class: "hint screen" }, `Choose an area ${data.map ? "on the map or " : ""}in the table to see its own figures.`);
  if (area === null && !data.overall) return refill(detail, invitation);
  const back = () => { set({ area: null }); detail.focus({ preventScroll: true }); };
  refill(detail, html("h3", {}, dated(area === null ? "All areas" : nameOf(area))),
    area === null ? factsOf(columnsOf(data, data.overall, data.overallTrend), 0, time) : factsOf(columns, area, time),
    data.times.length > 1 && chart(data, area, time),
    area !== null && data.trends?.span[area] && html("p", { class: "hint" },
      `The annual change is from ${data.trends.span[area]}. It has a model of its own, so it can differ from the line's slope.`),
    area === null ? invitation : button("Back to all areas", back, { class: "screen" }));
}

function build(root, id) {
  const data = JSON.parse(root.querySelector("script").textContent), { areas, names, times } = data;
  const state = { time: data.opening, measure: 0, ownScale: false, area: null, search: "", found: range(areas.length) };
  const atlas = {
    data, state, id, measures: measuresOf(data), columns: columnsOf(data, data.values, data.trends),
    cell: (area) => area * times.length + state.time,
    nameOf: (area) => (names?.[area] && names[area] !== areas[area] ? `${names[area]} (${areas[area]})` : areas[area]),
    dated: (text) => (times[state.time] ? `${text}, ${times[state.time]}` : text),
    set(change) {
      const changed = (...keys) => keys.some((key) => key in change);
      Object.assign(state, change);
      controls.show();
      if (changed("time", "measure", "ownScale")) map?.paint();
      if (changed("area")) map?.outline(changed);
      if (changed("time", "area")) describe(atlas, detail);
      if (changed("time", "search")) table.tabulate();
      else table.mark();
    },
  };
  const controls = controlsOf(atlas), map = data.map && mapOf(atlas), table = tableOf(atlas);
  const detail = html("div", { class: "detail", tabindex: -1 });
  const ownScale = map && times.length > 1 && html("label", { class: "hint screen" },
    html("input", { type: "checkbox", onchange: (event) => atlas.set({ ownScale: event.target.checked }) }), " Fit the colours to the time shown");
  const side = html("div", { class: "side" }, map?.legend, ownScale, detail), downloads = downloadsOf(data, map);
  fill(root, {}, map
    ? [controls.node, html("div", { class: "view" }, map.node, side, downloads), table.node]
    : [controls.node, html("div", { class: "view unmapped" }, side), table.node, downloads]);
  atlas.set({ ...state });
}

document.querySelectorAll(".atlas").forEach(build);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((details) => (details.open = true)));
