// Making and updating elements. Strings only ever become text nodes.

/** @typedef {Record<string, string|number|boolean|null|undefined>} Attributes */
/** @typedef {Node|string|number|false|null|undefined|Child[]} Child */

/** @param {string} id @returns {HTMLElement} */
export const byId = (id) => document.getElementById(id);

/** @param {string} tag @param {Attributes} attributes @param {...Child} children */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} attributes @param {...Child} children */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) set(element, name, String(value));
  }
  for (const child of nodes(children)) element.append(child);
  return element;
}

function set(element, name, value) {
  // The security policy forbids the attribute, and allows the property.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

/** @param {Child[]} children @returns {Node[]} */
const nodes = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child !== false && child != null && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(printable(String(child)))));

/** Spells out the characters with which a name could reorder the words around it. */
const printable = (text) => text.replace(/\p{Bidi_Control}/gu, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

const keyOf = (node) => node.dataset?.key ?? node.dataset?.select;

/**
 * Gives an element these children, changing as little as it can, so that focus,
 * scrolling and selected text outlast an update. A child with data-key or
 * data-select is matched by that, and any other by its place.
 * @param {Element} parent @param {...Child} children
 */
export function update(parent, ...children) {
  const old = [...parent.childNodes];
  const keyed = new Map(old.filter(keyOf).map((node) => [keyOf(node), node]));
  const plain = old.filter((node) => !keyOf(node));
  let next = 0;
  const wanted = nodes(children).map((node) => {
    const match = keyOf(node) ? keyed.get(keyOf(node)) : plain[next++];
    keyed.delete(keyOf(node));
    return match?.nodeName === node.nodeName ? conform(match, node) : node;
  });
  const kept = new Set(wanted);
  for (const node of old) if (!kept.has(node)) node.remove();
  let place = parent.firstChild;
  for (const node of wanted) {
    if (node === place) place = place.nextSibling;
    else parent.insertBefore(node, place);
  }
}

function conform(node, model) {
  if (node.isEqualNode(model)) return node;
  if (node instanceof Text) {
    node.data = model.data;
    return node;
  }
  for (const name of node.getAttributeNames()) if (!model.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of model.attributes) if (node.getAttribute(name) !== value) set(node, name, value);
  update(node, [...model.childNodes]);
  return node;
}
