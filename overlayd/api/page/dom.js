// Building elements. Strings only ever become text nodes, and links lead only to the web.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
  return element;
}

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

/** `h("p.quiet", {id: "x"}, "text", child)`. Children that are false or null are left out. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, children);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function link(url, attributes, ...children) {
  if (!/^https?:\/\//i.test(url)) return h("span", {}, children);
  return h("a", { href: url, rel: "noreferrer noopener", ...attributes }, children);
}

export const button = (kind, label, onclick, attributes = {}) =>
  h(kind ? `button.${kind}` : "button", { type: "button", onclick, ...attributes }, label);

export const notice = (kind, title, ...body) =>
  h(`div.notice.${kind}`, {}, h("b", {}, title), present(body).map(paragraph));

export const blank = (title, ...body) =>
  h("div.blank", {}, h("h2", {}, title), present(body).map(paragraph));

export const actions = (...buttons) => h("div.actions", {}, buttons);

export const bones = (lines) => Array.from({ length: lines }, () => h("span.bone"));

/** A heading that starts with ">" is over a column of numbers. */
export function table(headings, rows) {
  const kind = (at) => (headings[at].startsWith(">") ? "number" : null);
  const head = headings.map((text, at) => h("th", { scope: "col", class: kind(at) }, text.replace(">", "")));
  const cell = (value, at) => h(at ? "td" : "th", { scope: !at && "row", class: kind(at) }, value);
  const body = rows.map((row) => h("tr", {}, row.map(cell)));
  return h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body));
}

const paragraph = (part) => (typeof part === "string" ? h("p", {}, part) : part);
