// Building elements. The user's text enters the page only as text nodes and attribute values.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const refill = (node, ...children) => node.replaceChildren(...children.filter(Boolean));
const button = (text, onclick, attributes = {}) => html("button", { type: "button", onclick, ...attributes }, text);
const range = (count) => Array.from({ length: count }, (_, i) => i);
const capital = (text) => text.slice(0, 1).toUpperCase() + text.slice(1);
const heading = (name) => capital(name.replaceAll("_", " "));

function fixed(digits, signDisplay = "auto") {
  const format = new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay });
  return (value) => format.format(value).replace("-", "−");
}

// Letters that Unicode does not split into a plain letter and an accent.
const LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i", ς: "σ" };

// Text as a search compares it: without case, accents, full stops or apostrophes.
const folded = (text) => text.normalize("NFKD").toLowerCase().replace(/[\u0300-\u036f.'’ʻ]/g, "")
  .replace(/[ßæœøłđðþıς]/g, (letter) => LETTERS[letter]);
