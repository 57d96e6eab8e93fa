// Builds nodes and updates the page in place. A string only ever becomes a text node or an attribute's value.

const SVG = "http://www.w3.org/2000/svg";
const SVG_TAGS = new Set(["svg", "path"]);

/** `spec` is a tag and its classes, such as "p.note.bad". Attributes and children that are false are left out. */
export function el(spec, attributes, ...children) {
  const [tag, ...classes] = spec.split(".").filter(Boolean);
  const node = SVG_TAGS.has(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) setAttribute(node, name, value);
  }
  for (const child of present(children)) node.append(child);
  return node;
}

/** A name that a user chose. It is isolated, so that right-to-left text cannot reorder its neighbours. */
export const named = (name) => el("bdi.name", { title: name }, name);

/** Nodes that stay the same are kept, and with them the focus, the selection and any tooltip. */
export function show(id, ...children) {
  const parent = document.getElementById(id);
  const wanted = el("div", {}, children).childNodes;
  const focusKey = parent.contains(document.activeElement) ? document.activeElement.dataset.focusKey : null;
  parent.hidden = !wanted.length;
  patchChildren(parent, [...wanted]);
  // Rows change places, and the focus must go with its row.
  if (focusKey != null && document.activeElement.dataset.focusKey !== focusKey) {
    const moved = [...parent.querySelectorAll("[data-focus-key]")].find((node) => node.dataset.focusKey === focusKey);
    moved?.focus({ preventScroll: true });
  }
}

function present(children) {
  return children.flat(Infinity).filter((child) => child !== false && child != null);
}

function setAttribute(node, name, value) {
  // The Content-Security-Policy forbids style attributes, but not the object model.
  if (name === "style") node.style.cssText = value;
  else node.setAttribute(name, value);
}

function patchChildren(parent, wanted) {
  const current = [...parent.childNodes];
  for (const extra of current.slice(wanted.length)) extra.remove();
  wanted.forEach((fresh, index) => (current[index] ? patch(current[index], fresh) : parent.append(fresh)));
}

function patch(node, fresh) {
  if (node.isEqualNode(fresh)) return;
  if (node.nodeName !== fresh.nodeName || node.nodeType === Node.TEXT_NODE) {
    node.replaceWith(fresh);
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (node.getAttribute(name) !== value) setAttribute(node, name, value);
  }
  patchChildren(node, [...fresh.childNodes]);
}
