// The table and the map as files, made in the browser.

const SHEET = { width: 1000, margin: 32, tallestMap: 760, font: "Arial, Helvetica, sans-serif", pixels: 2 };

function save(blob, name, ending) {
  const stem = name.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 100).replace(/^-|-$/g, "").toLowerCase() || "report";
  const link = html("a", { href: URL.createObjectURL(blob), download: `${stem}.${ending}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// An apostrophe keeps a spreadsheet from running text as a formula. Text is quoted, whatever the reader's separator.
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  const risky = /^'*\s*[=+\-@]/.test(value) && !/^[+-]?\d+(\.\d+)?$/.test(value);
  return `"${risky ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

// Every area at every time. The byte-order mark tells Excel that the text is UTF-8.
function csvOf({ areas, names, areaName, timeName, times, plainTimes, provisional, values, trends, rates }) {
  const area = (own) => own && ((i) => own[Math.floor(i / times.length)]);
  const time = (own) => own && ((i) => own[i % times.length]);
  const cell = (own) => own && ((i) => own[i]);
  const flag = (read) => read && ((i) => Boolean(read(i)));
  const same = (...keys) => keys.map((key) => [key, cell(values[key])]);
  const columns = [
    [areaName, area(areas)], ["area_name", area(names)], [timeName, time(plainTimes)],
    ["provisional", provisional.includes(true) && time(provisional)],
    [rates ? "rate" : "estimate", cell(values.mean)], ["lower", cell(values.low)], ["upper", cell(values.high)],
    ["reliable", flag(cell(values.reliable))],
    ...same("exceedance", "ratio", "ratio_lower", "ratio_upper", "probability_higher", "rank", "rank_lower", "rank_upper"),
    ...(trends ? [["annual_percent_change", area(trends.change)], ["annual_percent_change_lower", area(trends.low)],
      ["annual_percent_change_upper", area(trends.high)],
      ["trend", area(trends.direction.map((own) => TRENDS[own]?.toLowerCase()))], ["trend_period", area(trends.span)]] : []),
    [rates ? "unsmoothed_rate" : "unsmoothed", cell(values.crude)], ...same("cases", "population"),
    ["suppressed", flag(cell(values.suppressed))],
  ].filter(([, read]) => read);
  const lines = range(values.mean.length).filter((i) => values.mean[i] !== null)
    .map((i) => columns.map(([, read]) => csvField(read(i))).join(","));
  const text = [columns.map(([name]) => csvField(name)).join(","), ...lines, ""].join("\r\n");
  return new Blob(["\ufeff", text], { type: "text/csv;charset=utf-8" });
}

function wrapped(text, font, width) {
  const ruler = Object.assign(html("canvas").getContext("2d"), { font });
  // XML cannot hold control characters.
  return text.split(/[\s\x00-\x1f]+/).filter(Boolean).reduce((lines, word) => {
    const longer = `${lines.at(-1)} ${word}`;
    return lines.length && ruler.measureText(longer).width <= width ? [...lines.slice(0, -1), longer] : [...lines, word];
  }, []);
}

// The whole map as it is now coloured, with the words that it needs to stand alone.
function sheetOf(outlines, { title, scale, fills, doubts, marks, border, caveat }) {
  const { width, margin, font } = SHEET, room = width - 2 * margin, parts = [];
  let y = margin;
  function write(text, size, weight, colour) {
    for (const line of wrapped(text, `${weight} ${size}px ${font}`, room)) {
      parts.push(svg("text", { x: margin, y: y + size, "font-size": size, "font-weight": weight, fill: colour }, line));
      y += 1.4 * size;
    }
  }
  write(document.title, 24, "bold", "#1c2530");
  write(title, 17, "normal", "#1c2530");
  const zoom = Math.min(room / outlines.width, SHEET.tallestMap / outlines.height);
  parts.push(svg("g", { transform: `translate(${(width - zoom * outlines.width) / 2} ${y + 16}) scale(${zoom})`, "fill-rule": "evenodd" },
    svg("defs", {}, ...patterns("map", 1 / zoom)),
    svg("g", { class: "areas", stroke: "#fff", "stroke-width": border / zoom, "stroke-linejoin": "round" },
      ...outlines.paths.map((d, shape) => svg("path", { d, fill: fills[shape] ?? "url(#hatch-map)" }))),
    doubts && svg("path", { d: doubts, fill: "url(#dots-map)" })));
  y += zoom * outlines.height + 36;
  const legend = legendOf(scale, marks, "key");
  parts.push(svg("g", { transform: `translate(${margin} ${y})` }, ...legend.children));
  y += Number(legend.getAttribute("height")) + 8;
  for (const text of [caveat, document.querySelector(".scope").textContent]) write(text, 13, "normal", "#55606d");
  if (document.querySelector("#warnings")) write("Read the warnings in the report before you use this map.", 13, "bold", "#a33f00");
  const height = Math.ceil(y + margin);
  const sheet = svg("svg", { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": font },
    svg("rect", { width, height, fill: "#fff" }), ...parts);
  return new XMLSerializer().serializeToString(sheet);
}

async function pngOf(sheet) {
  const image = html("img", { src: `data:image/svg+xml;charset=utf-8,${encodeURIComponent(sheet)}` });
  await image.decode();
  const canvas = html("canvas", { width: SHEET.pixels * image.naturalWidth, height: SHEET.pixels * image.naturalHeight });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((done) => canvas.toBlob(done, "image/png"));
}

function downloadsOf(data, map) {
  const picture = (ending, convert) => map && button(`Map (${ending.toUpperCase()})`, async () => {
    const now = map.picture();
    save(await convert(sheetOf(data.map, now)), now.title, ending);
  });
  return html("div", { class: "downloads", role: "group", "aria-label": "Download" }, html("span", { class: "hint" }, "Download"),
    button("Table (CSV)", () => save(csvOf(data), document.title, "csv")),
    picture("svg", (sheet) => new Blob([sheet], { type: "image/svg+xml" })), picture("png", pngOf));
}
