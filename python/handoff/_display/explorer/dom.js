// Describes elements, and changes the page to match. Elements that stay are kept, and with them
// the focus, a drag and a scroll position. A string only ever becomes a text node.

const SVG_TAGS = new Set(["svg", "path", "g"]);

/** @type {WeakMap<Node, Shape>} */
const drawn = new WeakMap();

/**
 * @param {string} name A tag and its classes, as in "div.card".
 * @param {Attributes} attributes Among siblings, `key` says which element is the same as before.
 * @param {Child[]} children
 * @returns {Shape}
 */
export function h(name, attributes = {}, ...children) {
  const [tag = "div", ...classes] = name.split(".");
  const all = [...classes, attributes.class].filter(Boolean).join(" ");
  return { tag, attributes: { ...attributes, class: all || null }, children: flatten(children) };
}

/**
 * @param {Child[]} children
 * @returns {(Shape | string)[]}
 */
function flatten(children) {
  return children.flatMap((child) => (Array.isArray(child) ? flatten(child) : child || []));
}

/** @param {Shape | string | undefined} shape */
function identity(shape) {
  if (typeof shape !== "object") return "text";
  return `${shape.tag} ${shape.attributes.key ?? String(shape.attributes.class).split(" ")[0]}`;
}

/**
 * @param {Element} parent
 * @param {Child[]} children
 */
export function patch(parent, children) {
  const unused = [...parent.childNodes];
  const pairs = flatten(children).map((shape) => {
    const wanted = identity(shape);
    const at = unused.findIndex((node) => identity(drawn.get(node)) === wanted);
    return { shape, node: (at >= 0 && unused.splice(at, 1)[0]) || create(shape) };
  });
  // These go first, since an element that is moved past them would lose the focus.
  for (const node of unused) node.remove();
  pairs.forEach(({ shape, node }, at) => {
    const present = parent.childNodes[at] ?? null;
    if (present !== node) parent.insertBefore(node, present);
    if (typeof shape !== "string") update(/** @type {Element} */ (node), shape);
    else if (node.nodeValue !== shape) node.nodeValue = shape;
  });
}

/** @param {Shape | string} shape */
function create(shape) {
  if (typeof shape === "string") return document.createTextNode(shape);
  if (!SVG_TAGS.has(shape.tag)) return document.createElement(shape.tag);
  return document.createElementNS("http://www.w3.org/2000/svg", shape.tag);
}

/**
 * @param {Element} element
 * @param {Shape} shape
 */
function update(element, shape) {
  const before = drawn.get(element)?.attributes ?? {};
  drawn.set(element, shape);
  for (const name of Object.keys({ ...before, ...shape.attributes })) {
    const value = shape.attributes[name] ?? null;
    if (name.startsWith("on") || name === "value" || name === "checked") {
      if (Reflect.get(element, name) !== value) Reflect.set(element, name, value);
    } else if (value === before[name] || name === "key") {
      // It stays.
    } else if (value === null || (value === false && !name.startsWith("aria-"))) {
      element.removeAttribute(name);
    } else {
      element.setAttribute(name, String(value));
    }
  }
  if (!shape.attributes["data-filled-later"]) patch(element, shape.children);
}

/**
 * A button that is `off` can still hold the focus, which a disabled one would lose.
 * @param {Child} content
 * @param {() => void} press
 * @param {Attributes} attributes
 */
export function button(content, press, { off = false, ...attributes } = {}) {
  const onclick = () => off || press();
  return h("button", { type: "button", "aria-disabled": off, onclick, ...attributes }, content);
}

/**
 * A button for an action, if the stage takes it.
 * @param {View} view
 * @param {string} text
 * @param {string} object What it acts on, for those who do not see the row that it is in.
 * @param {Action} action
 */
export function command({ can, act }, text, object, action, key = action.do) {
  const attributes = { key, "aria-label": `${text} ${object}`, "data-do": action.do };
  return can(action.do) && button(text, () => act(action), attributes);
}

/** @param {Event} event */
export function typed(event) {
  return /** @type {HTMLInputElement} */ (event.target).value;
}

const ICONS = {
  start: "M3 3h2v10H3zM13 3v10L6 8z",
  back: "M11.5 3v10L4 8z",
  step: "M11 3h2v10h-2zM3 3v10l7-5z",
  play: "M4.5 3v10L13 8z",
  pause: "M4 3h3v10H4zM9 3h3v10H9z",
  random: "M2 2h12v12H2zM4 4v2.5h2.5V4zM6.75 6.75v2.5h2.5v-2.5zM9.5 9.5V12H12V9.5z",
  arrow: "M1 7h8V3l6 5-6 5V9H1z",
};

/** @param {keyof typeof ICONS} name */
export function icon(name) {
  return h(
    "svg.icon",
    { viewBox: "0 0 16 16", "aria-hidden": true },
    h("path", { d: ICONS[name] }),
  );
}
