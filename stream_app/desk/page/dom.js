// Elements are built from text nodes and attributes only, so a name or a comment can never become markup.

const HANDLERS = ["onclick", "onchange", "oninput"];

function build(element, classes, attributes, children) {
  const { class: more, style, ...rest } = attributes;
  const names = [...classes, more].filter(Boolean).join(" ");
  if (names) element.setAttribute("class", names);
  if (style) element.style.cssText = style;
  for (const [name, value] of Object.entries(rest)) {
    if (typeof value === "function") element[name] = value;
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

function nodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

const maker =
  (create) =>
  (selector, ...rest) => {
    const [tag, ...classes] = selector.split(".");
    const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
    return build(create(tag || "div"), classes, attributes, rest);
  };

/** As in h("a.quiet", {href}, "text", child). */
export const h = maker((tag) => document.createElement(tag));
export const svg = maker((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));

/** Gives `parent` these children, changing the ones it has in place, so that focus and clicks survive an update. */
export function patch(parent, ...children) {
  const wanted = nodes(children);
  const keys = new Set(wanted.map(keyOf));
  const keyed = new Map();
  for (const child of [...parent.children]) {
    if (keyOf(child) && !keys.has(keyOf(child))) child.remove();
    else if (keyOf(child)) keyed.set(keyOf(child), child);
  }
  let place = parent.firstChild;
  for (const node of wanted) {
    const alike = place?.nodeName === node.nodeName && !keyOf(place) ? place : null;
    const kept = keyOf(node) ? keyed.get(keyOf(node)) : alike;
    if (kept && kept !== node) become(kept, node);
    if (kept && kept === place) place = place.nextSibling;
    else parent.insertBefore(kept ?? node, place);
  }
  while (place) {
    const next = place.nextSibling;
    place.remove();
    place = next;
  }
}

const keyOf = (node) => node.dataset?.key;

function become(old, node) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  for (const handler of HANDLERS) old[handler] = node[handler];
  patch(old, [...node.childNodes]);
}

export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

let toastTimer;

export function toast(text, failed = false) {
  const box = document.getElementById("toast");
  patch(box, h(failed ? "p.failed" : "p", text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch(box), failed ? 10_000 : 3_000);
}
