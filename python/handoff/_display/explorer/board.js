// The nodes by tier, and the messages between them. wires.js places what depends on their sizes.

import { button, command, h, icon } from "./dom.js";

export const PILLS = 30;
export const FATES = ["Deliver", "Drop", "Duplicate", "Delay"];

/**
 * @param {Frame} frame
 * @param {number} node
 */
export function nameOf(frame, node) {
  return frame.nodes[node]?.name ?? "?";
}

/**
 * @param {Frame} frame
 * @param {Message} message
 */
export function describe(frame, { id, source, target, label, delayed }) {
  return `${delayed ? "delayed " : ""}message ${id} from ${nameOf(frame, source)} to ${nameOf(frame, target)}: ${label}`;
}

/**
 * @param {number[][]} links
 * @param {number} a
 * @param {number} b
 */
export function joins(links, a, b) {
  return links.some((link) => link.includes(a) && link.includes(b));
}

/**
 * The node whose panel is open: at first, one of those where updates start.
 * @param {View} view
 */
export function chosenNode({ frame, ui }) {
  if (ui.node !== null && ui.node < frame.nodes.length) return ui.node;
  const tiers = frame.nodes.map((node) => node.tier);
  return tiers.indexOf(Math.max(...tiers));
}

/** @param {View} view */
export function board(view) {
  const { nodes, messages } = view.frame;
  const tiers = [...new Set(nodes.map((node) => node.tier))].sort((a, b) => a - b);
  return h(
    "div.board",
    { role: "group", "aria-label": "The network" },
    h("svg.wires", { "aria-hidden": true, "data-filled-later": true }),
    tiers.map((tier) =>
      h(
        "div.tier",
        { key: tier, role: "group", "aria-label": `Tier ${tier}` },
        h("span.tier-name", { "aria-hidden": true }, tier ? `tier ${tier}` : "tier 0 · roots"),
        nodes.map((node, at) => node.tier === tier && card(view, node, at)),
      ),
    ),
    messages.slice(0, PILLS).map((message) => pill(view, message)),
    h("div.ghosts", { "aria-hidden": true, "data-filled-later": true }),
  );
}

/**
 * @param {View} view
 * @param {SceneNode} node
 * @param {number} at
 */
function card(view, node, at) {
  const { frame } = view;
  const changed = frame.node === at && (frame.fired !== null || frame.peer === null);
  const content = [
    h("span.name", { title: node.name }, node.name),
    node.down && h("span.state", {}, node.down),
    figure("reads", node.reads, "What a read returns here"),
    figure("own", node.own, "Updates that this node answers for", node.empty ? "" : "full"),
    h(
      "span.holdings",
      {},
      node.slots.map(slotChip),
      node.tokens.map(tokenChip),
      node.more && h("span.quiet", {}, node.more),
    ),
  ];
  return button(content, () => view.choose({ node: at }), {
    key: at,
    class: `card${node.down ? " down" : ""}${changed ? " changed" : ""}`,
    "data-node": at,
    "aria-pressed": chosenNode(view) === at,
  });
}

/**
 * @param {string} name
 * @param {string} value
 * @param {string} meaning
 */
function figure(name, value, meaning, state = "") {
  return h(
    `span.${name}.figure`,
    { class: `${state}${value.length > 6 ? " long" : ""}`, title: `${meaning}: ${value}` },
    h("span.quiet", {}, `${name} `),
    h("span.value", {}, value),
  );
}

/** @param {Slot} slot */
function slotChip({ source, clocks }) {
  return h(
    "span.chip.slot",
    { title: `It takes one token from ${source}, the one marked ${clocks}, and then closes` },
    h("b", {}, "slot"),
    ` for ${source} `,
    h("small", {}, clocks),
  );
}

/** @param {Token} token */
function tokenChip({ source, target, clocks, value, state }) {
  const [noun, route, title] = {
    open: ["token", `for ${target}`, `It holds ${value} until it fills its slot at ${target}`],
    spent: ["spent token", `for ${target}`, `${target} has counted it, but has yet to say so`],
    copy: ["copy of token", `${source} → ${target}`, `Cached, to be passed on to ${target}`],
  }[state];
  return h(
    "span.chip.token",
    { class: state, title: title ?? null },
    h("b", {}, `${noun} ${value}`),
    ` ${route} `,
    h("small", {}, clocks),
  );
}

/**
 * @param {View} view
 * @param {Message} message
 */
function pill(view, message) {
  const { id, kind, label } = message;
  const open = view.ui.message === id;
  const text = describe(view.frame, message);
  const content = [
    icon(message.delayed ? "pause" : "arrow"),
    h("small", {}, `#${id}`),
    h("span", {}, label),
  ];
  const menu = open && view.ui.menu && view.can("deliver");
  const opener = button(content, () => view.choose({ message: open ? null : id, menu: true }), {
    key: `message ${id}`,
    class: `pill ${kind}${message.delayed ? " delayed" : ""}`,
    title: text,
    "data-message": id,
    "aria-label": text,
    "aria-pressed": open,
  });
  return [opener, menu && h("div.menu.verbs", {}, verbButtons(view, message, FATES))];
}

/**
 * @param {View} view
 * @param {Message} message
 * @param {string[]} verbs
 */
export function verbButtons(view, { id, delayed }, verbs) {
  return verbs.map((verb) => {
    const text = verb === "Delay" && delayed ? "Release" : verb;
    return command(view, text, `message ${id}`, { do: verb.toLowerCase(), message: id });
  });
}

export function legend() {
  const phases = [
    ["ask", "wants a slot", "A node has updates of its own, and asks to hand them off."],
    ["slot", "slot", "The node above it opens a slot, which will take one token, once."],
    ["token", "token", "The value travels as a token. It fills the slot, which closes."],
    ["ack", "no slot", "The sender sees that the slot is gone, and drops its token."],
  ];
  return h(
    "footer",
    {},
    h("b", {}, "A handoff takes four messages. Any of them may be lost or repeated."),
    h(
      "ol.legend",
      { "aria-label": "The four messages of a handoff" },
      phases.map(([kind, name, text], at) =>
        h(
          "li",
          {},
          h("b", {}, `${at + 1}. `),
          h(`span.tag.${kind}`, {}, name ?? ""),
          h("p", {}, text ?? ""),
        ),
      ),
    ),
  );
}
