// The map, with its legend, its zoom and the values under the pointer.

const MOST_ZOOM = 32, MOST_OUTLINED = 60;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// Buttons to zoom, towards `focus()` if that gives a box; dragging and the arrow keys pan. `moved` tells a drag from a click.
function zoomable(map, { width, height }, focus, resized) {
  const view = { x: width / 2, y: height / 2, zoom: 1, moved: false };
  const clamp = (value, half, size) => Math.min(Math.max(value, half), size - half);
  view.show = () => {
    const [w, h] = [width / view.zoom, height / view.zoom];
    [view.x, view.y] = [clamp(view.x, w / 2, width), clamp(view.y, h / 2, height)];
    map.setAttribute("viewBox", `${view.x - w * 0.505} ${view.y - h * 0.505} ${w * 1.01} ${h * 1.01}`);
    map.classList.toggle("zoomed", view.zoom > 1);
  };
  view.centre = () => {
    const box = focus();
    if (box) [view.x, view.y] = [box.x + box.width / 2, box.y + box.height / 2];
    view.show();
  };
  const pan = (right, down) => {
    const scale = map.getScreenCTM().a;
    view.x += right / scale;
    view.y += down / scale;
    view.show();
  };
  map.addEventListener("pointerdown", () => (view.moved = false));
  map.addEventListener("pointermove", (event) => {
    if (!event.buttons || view.zoom === 1) return;
    view.moved ||= Math.abs(event.movementX) + Math.abs(event.movementY) > 1;
    pan(-event.movementX, -event.movementY);
  });
  const onkeydown = (event) => {
    if (!ARROWS[event.key] || view.zoom === 1) return;
    event.preventDefault();
    pan(...ARROWS[event.key].map((step) => 60 * step));
  };
  const zoom = (text, name, factor) => button(text, () => {
    view.zoom = Math.min(Math.max(view.zoom * factor, 1), MOST_ZOOM);
    view.centre();
    resized();
  }, { "aria-label": name, title: `${name}. The arrow keys then move the map.` });
  view.show();
  return [view, html("div", { class: "zoom", onkeydown }, zoom("+", "Zoom in", 2), zoom("−", "Zoom out", 0.5))];
}

function mapOf(atlas) {
  const { data, state, id } = atlas, { paths: outlines, rows, ids } = data.map;
  const shapes = outlines.map((d, shape) => svg("path", { d, "data-shape": shape }));
  const [doubted, found, chosen, hovered] = ["doubted", "outline found", "outline", "outline"].map((kind) => svg("path", { class: kind }));
  const defs = svg("defs"), border = Math.min(0.7, 9 / Math.sqrt(shapes.length));
  const map = svg("svg", { class: "map", role: "img", style: `--border: ${border}` },
    defs, svg("g", {}, ...shapes), fill(doubted, { fill: `url(#dots-${id})` }, []), found, chosen, hovered);
  const legend = html("div", { class: "legend" }), tip = html("div", { class: "tip", hidden: "" });
  const resized = () => refill(defs, ...patterns(id, 1 / (map.getScreenCTM()?.a || 1)));
  const [view, buttons] = zoomable(map, data.map, () => chosen.getAttribute("d") && chosen.getBBox(), resized);
  const outlineOf = (wanted) => outlines.filter((_, shape) => rows[shape] >= 0 && wanted(rows[shape])).join("");
  new ResizeObserver(resized).observe(map);

  const leave = () => { tip.hidden = true; hovered.setAttribute("d", ""); };
  map.addEventListener("pointerleave", leave);
  map.addEventListener("click", (event) => {
    const area = rows[event.target.dataset.shape] ?? -1;
    if (!view.moved) atlas.set({ area: area < 0 || area === state.area ? null : area });
  });
  map.addEventListener("pointermove", (event) => {
    const shape = event.target.dataset.shape, area = rows[shape];
    if (shape === undefined || event.pointerType === "touch") return leave();
    const known = area >= 0 && data.values.mean[atlas.cell(area)] !== null;
    refill(tip, html("b", {}, atlas.dated(area < 0 ? ids[shape] : atlas.nameOf(area))),
      known ? factsOf(atlas.columns, area, state.time) : html("div", {}, "No value"));
    tip.hidden = false;
    const fits = event.clientX + tip.offsetWidth + 34 < innerWidth;
    tip.style.left = `${Math.max(0, event.clientX + (fits ? 14 : -14 - tip.offsetWidth))}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
    if (hovered.getAttribute("d") !== outlines[shape]) hovered.setAttribute("d", outlines[shape]);
  });

  // All that a drawing of the map needs. A fill is a colour, or null where there is no value.
  function picture() {
    const measure = atlas.measures[state.measure], basis = measure.scaleOf || measure.values;
    const now = (own) => rows.map((area) => (area < 0 || !own ? null : own[atlas.cell(area)]));
    const [shown, withheld] = [now(measure.values), now(measure.hidden)];
    const scale = scaleOf(measure, measure.limits || (state.ownScale ? ends(now(basis)) : (measure.ends ??= endsOverTime(basis, data.times.length))), shown);
    const fills = shown.map((value, shape) => (withheld[shape] ? WITHHELD : value === null ? null : scale.colour(value)));
    const doubts = measure.doubts ? outlineOf((area) => data.values.reliable?.[atlas.cell(area)] === 0) : "";
    const marks = [doubts && ["Not reliable", "dots"], withheld.includes(1) && ["Suppressed", WITHHELD],
      fills.includes(null) && ["No value", "hatch"]].filter(Boolean);
    const title = measure.span ? `${measure.name}, ${measure.span}` : atlas.dated(measure.title || measure.name);
    return { title, scale, fills, doubts, marks, border, caveat: measure.caveat ?? "" };
  }

  function paint() {
    const { title, scale, fills, doubts, marks, caveat } = picture();
    shapes.forEach((path, shape) => path.setAttribute("fill", fills[shape] ?? `url(#hatch-${id})`));
    doubted.setAttribute("d", doubts);
    map.setAttribute("aria-label", `Map: ${title}. The table below has the same values.`);
    refill(legend, html("h3", {}, title), legendOf(scale, marks, `key-${id}`), html("p", { class: "hint" }, caveat));
  }

  function outline(changed) {
    const matches = new Set(state.search && state.found.length <= MOST_OUTLINED ? state.found : []);
    found.setAttribute("d", outlineOf((area) => matches.has(area)));
    chosen.setAttribute("d", outlineOf((area) => area === state.area));
    if (changed("search") && view.zoom > 1) view.centre();
  }

  return { node: html("div", { class: "frame" }, map, buttons, tip), legend, picture, paint, outline };
}
