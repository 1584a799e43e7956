// Draws the links between the cards where the browser has put them, and lays messages along them.

import { chosenNode, joins, PILLS } from "./board.js";
import { h, patch } from "./dom.js";

const LANE = 7;
const TRAVEL = { duration: 380, easing: "ease-in-out" };

/** @typedef {[Point, Point, Point, Point]} Curve */

/**
 * @param {HTMLElement} element
 * @returns {Box}
 */
function boxOf(element) {
  const { offsetLeft: x, offsetTop: y, offsetWidth: width, offsetHeight: height } = element;
  return { x, y, width, height };
}

/**
 * @param {Box} from
 * @param {Box} to
 * @param {number} lane How far to keep to the right, so that the two directions lie apart.
 * @returns {Curve}
 */
function curveBetween(from, to, lane) {
  const across = to.x + to.width / 2 - (from.x + from.width / 2);
  // Each end leans towards the other, so that the links of one card fan out.
  const lean = (/** @type {Box} */ box) => Math.tanh(across / 400) * box.width * 0.4;
  const level = from.y === to.y;
  const y0 = from.y < to.y ? from.y + from.height : from.y;
  const y1 = to.y < from.y ? to.y + to.height : to.y;
  const x0 = from.x + from.width / 2 + lean(from) + (from.y < to.y ? -lane : lane);
  const x1 = to.x + to.width / 2 - lean(to) + (to.y < from.y ? lane : -lane);
  const middle = level ? y0 - Math.min(40, 26 + Math.abs(across) / 20) : (y0 + y1) / 2;
  const bend = middle + Math.tanh(across / 100) * lane;
  return [
    { x: x0, y: y0 },
    { x: x0, y: bend },
    { x: x1, y: bend },
    { x: x1, y: y1 },
  ];
}

/**
 * @param {Curve} curve
 * @param {number} t
 */
function along([a, b, c, d], t) {
  const s = 1 - t;
  const mix = (/** @type {"x" | "y"} */ k) =>
    s ** 3 * a[k] + 3 * s * s * t * b[k] + 3 * s * t * t * c[k] + t ** 3 * d[k];
  return { x: mix("x"), y: mix("y") };
}

/**
 * @param {Curve} curve
 * @param {string} kind
 */
function wire([a, b, c, d], kind) {
  return h("path", { class: kind, d: `M${a.x} ${a.y}C${b.x} ${b.y} ${c.x} ${c.y} ${d.x} ${d.y}` });
}

/**
 * @param {Curve} curve
 * @param {string} kind
 */
function arrow(curve, kind) {
  const [, , before, { x, y }] = curve;
  const back = before.y < y ? -9 : 9;
  const head = h("path.head", { d: `M${x} ${y}l-5 ${back}h10z` });
  return h("g", { class: kind }, wire(curve, ""), head);
}

/** @param {Point} point */
function cross({ x, y }) {
  return h("path.cross", { d: `M${x - 6} ${y - 6}l12 12m0 -12l-12 12` });
}

/**
 * The free place for a message that is nearest to the first part of its way.
 * @param {Curve} curve
 * @param {Box} pill
 * @param {Box[]} taken
 * @param {Box} bounds
 */
function freePlace(curve, { width, height }, taken, bounds) {
  const overlaps = (/** @type {Box} */ a, /** @type {Box} */ b) =>
    a.x < b.x + b.width + 2 &&
    b.x < a.x + a.width + 2 &&
    a.y < b.y + b.height + 2 &&
    b.y < a.y + a.height + 2;
  for (const aside of [0, 0.5, -0.5, 1.05, -1.05]) {
    for (const t of [0.28, 0.4, 0.5, 0.2, 0.6, 0.7, 0.8, 0.14, 0.86, 0.08, 0.92]) {
      const centre = along(curve, t);
      const x = Math.max(2, Math.min(centre.x + (aside - 0.5) * width, bounds.width - width - 2));
      const box = { x, y: Math.max(2, centre.y - height / 2), width, height };
      if (!taken.some((other) => overlaps(box, other))) return box;
    }
  }
  return null;
}

/**
 * @param {HTMLElement} element
 * @param {Point} point
 */
function shiftTo(element, point) {
  const { x, y, width, height } = boxOf(element);
  return `${point.x - x - width / 2}px ${point.y - y - height / 2}px`;
}

/**
 * @param {HTMLElement} board
 * @param {View} view
 * @param {HTMLElement[] | null} before The messages of the frame before, if this is the next one.
 */
export function drawWires(board, view, before) {
  const { scene, frame } = view;
  const find = (/** @type {string} */ selector) =>
    /** @type {HTMLElement} */ (board.querySelector(selector));
  const cards = frame.nodes.map((_, at) => boxOf(find(`[data-node="${at}"]`)));
  const curve = (/** @type {number} */ from, /** @type {number} */ to, lane = 0) =>
    curveBetween(/** @type {Box} */ (cards[from]), /** @type {Box} */ (cards[to]), lane);
  const chosen = chosenNode(view);
  const { node, peer, event } = frame;
  // A link that is cut or in use is drawn as that instead.
  const busy = frame.messages.slice(0, PILLS).map(({ source, target }) => [source, target]);
  if (node !== null && peer !== null && (frame.fired || event === "drop")) busy.push([node, peer]);
  const idle = scene.links.filter(([a, b]) => !joins([...busy, ...frame.cut], a, b));
  const shapes = idle.map(([a, b]) => {
    const [one, other] = [frame.nodes[a]?.tier, frame.nodes[b]?.tier];
    const near = a === chosen || b === chosen;
    return wire(curve(a, b), `link${near ? " near" : ""}${one && one === other ? " aside" : ""}`);
  });
  const last = node !== null && peer !== null && node !== peer ? curve(peer, node, LANE) : null;
  if (last && frame.fired !== null) shapes.push(arrow(last, "arrived"));

  const broken = frame.cut.map(([a, b]) => curve(a, b));
  if (last && event === "drop") broken.push(last);
  const crosses = broken.map((each) => along(each, 0.5));
  const taken = [
    ...cards,
    ...crosses.map(({ x, y }) => ({ x: x - 6, y: y - 6, width: 12, height: 12 })),
  ];
  const flights = frame.messages.slice(0, PILLS).map(({ id, source, target, kind }) => ({
    kind,
    pill: find(`[data-message="${id}"]`),
    way: curve(source, target, LANE),
  }));
  const arrange = (/** @type {boolean} */ crowded) => {
    board.toggleAttribute("data-crowded", crowded);
    const boxes = [...taken];
    return flights.map(({ pill, way }) => {
      const place = freePlace(way, boxOf(pill), boxes, boxOf(board));
      if (place) boxes.push(place);
      return place;
    });
  };
  // In a crowd, messages show only their numbers. One that has no room even so is in the list.
  let places = arrange(false);
  if (places.includes(null)) places = arrange(true);
  for (const [at, { kind, pill, way }] of flights.entries()) {
    const place = places[at];
    shapes.push(arrow(way, `way ${kind}`));
    pill.style.visibility = place ? "visible" : "hidden";
    if (!place) continue;
    const turn = Math.atan2(way[3].y - way[0].y, way[3].x - way[0].x);
    Object.assign(pill.style, { left: `${place.x}px`, top: `${place.y}px` });
    pill.style.setProperty("--turn", `${turn}rad`);
    if (before && !before.includes(pill)) {
      pill.animate({ translate: [shiftTo(pill, way[0]), "0 0"], opacity: [0, 1] }, TRAVEL);
    }
  }
  const menu = find(".menu");
  if (menu) {
    const { x, y, width, height } = boxOf(/** @type {HTMLElement} */ (menu.previousSibling));
    const left = Math.min(x + (width - menu.offsetWidth) / 2, board.offsetWidth - menu.offsetWidth);
    Object.assign(menu.style, { left: `${Math.max(0, left)}px`, top: `${y + height + 4}px` });
  }
  shapes.push(...broken.map((each) => wire(each, "cut")), ...crosses.map(cross));
  patch(find(".wires"), shapes);

  for (const pill of before?.filter((each) => !each.isConnected) ?? []) {
    pill.removeAttribute("data-message");
    pill.inert = true;
    find(".ghosts").append(pill);
    const arrives = last && frame.fired !== null;
    const end = arrives ? { translate: shiftTo(pill, last[3]), opacity: 0.2 } : { opacity: 0 };
    pill.animate([end], TRAVEL).onfinish = () => pill.remove();
  }
}
