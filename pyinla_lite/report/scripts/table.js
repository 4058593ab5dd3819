// The table of areas. It is one stop for the Tab key; the arrow keys move within it.

// More rows than this would slow each step through time, so they wait to be asked for.
const FIRST_ROWS = 200;

function tableOf(atlas) {
  const { data, state, columns } = atlas, byName = new Intl.Collator("en", { numeric: true }).compare;
  const order = { column: 0, descending: true, all: false };
  const names = [data.names || data.rates ? "Area" : heading(data.areaName), ...columns.map(({ name }) => name)];
  const head = html("tr", {}, ...names.map((name, j) => html("th", { scope: "col" }, button(name, () => {
    order.descending = order.column === j - 1 ? !order.descending : j > 0 && name !== "Rank";
    order.column = j - 1;
    tabulate();
  }), columns[j - 1]?.ranged && html("span", { class: "interval" }, "(95% interval)"))));
  const areaAt = (event) => Number(event.target.closest("tr").dataset.area);
  const body = html("tbody", { onclick: (event) => atlas.set({ area: areaAt(event) }), onkeydown(event) {
    const row = event.target.closest("tr");
    const next = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling, Home: body.firstChild, End: body.lastChild }[event.key];
    if (!next) return;
    event.preventDefault();
    next.querySelector("button").focus();
    atlas.set({ area: Number(next.dataset.area) });
  } });
  const title = html("h3"), count = html("span", { class: "hint count" });
  const more = button("Show all", () => { order.all = true; tabulate(); body.querySelectorAll("button")[FIRST_ROWS].focus(); });

  function mark() {
    const current = body.querySelector(`[data-area="${state.area}"]`);
    for (const row of body.children) {
      row.classList.toggle("chosen", row === current);
      row.querySelector("button").tabIndex = row === (current || body.firstChild) ? 0 : -1;
    }
  }

  function tabulate() {
    const sign = order.descending ? -1 : 1, column = columns[order.column];
    const keys = column && data.areas.map((_, area) => column.number(area, state.time));
    const found = [...state.found].sort((a, b) => (keys
      ? (keys[a] === null) - (keys[b] === null) || sign * (keys[a] - keys[b])
      : sign * byName(atlas.nameOf(a), atlas.nameOf(b))));
    [...head.children].forEach((th, j) =>
      th.setAttribute("aria-sort", j - 1 !== order.column ? "none" : order.descending ? "descending" : "ascending"));
    const shown = order.all ? found : found.slice(0, FIRST_ROWS);
    refill(body, ...shown.map((area) => html("tr", { "data-area": area },
      html("th", { scope: "row" }, html("button", { type: "button" }, atlas.nameOf(area))),
      ...columns.map((own) => html("td", {}, html("div", {}, ...entry(own, area, state.time)))))));
    more.hidden = shown.length === found.length;
    title.textContent = atlas.dated(state.search ? `Areas that match “${state.search}”` : "The areas");
    count.textContent = `${more.hidden ? "" : `The first ${FIRST_ROWS} of `}${counted(found.length)}.` +
      (data.trends && data.overallTrend ? ` The annual change is from ${data.overallTrend.span[0]}, or over the times that an area has. ${SHARED_TREND}` : "");
    mark();
  }

  const node = html("div", { class: "listing" }, title,
    html("div", { class: `scroll areas ${columns.length < 3 ? "narrow" : ""}` }, html("table", {}, html("thead", {}, head), body)),
    html("div", { class: "below" }, count, more));
  return { node, tabulate, mark };
}

const counted = (count) => `${whole(count)} ${count === 1 ? "area" : "areas"}`;
