// Beside the board: what can be done to a node or a message, the history, and the script.

import { chosenNode, describe, FATES, joins, nameOf, PILLS, verbButtons } from "./board.js";
import { button, command, h, typed } from "./dom.js";

const LINES = 60;

/** @param {View} view */
export function panels(view) {
  const { scene, can } = view;
  return h(
    "div.panels",
    {},
    nodePanel(view),
    flightPanel(view),
    h(
      "div.folds",
      {},
      can("replay") && fold(view, "Old messages", () => oldMessages(view)),
      can("pick") && fold(view, "Pick the nodes", () => picker(view)),
      can("follow") && fold(view, "Follow one update", () => follower(view)),
      fold(view, "History", () => history(view)),
      scene.script && fold(view, "Python script", () => script(view, scene.script)),
      scene.replaced.length > 0 &&
        fold(view, "Your scripts from before a story", () =>
          scene.replaced.map((text) => script(view, text)),
        ),
    ),
  );
}

/**
 * @param {View} view
 * @param {string} title
 * @param {() => Child} content
 */
function fold({ ui, choose }, title, content) {
  const open = ui.open.has(title);
  const others = [...ui.open].filter((each) => each !== title);
  const toggle = () => choose({ open: new Set(open ? others : [...others, title]) });
  return h(
    "div.fold",
    { key: title },
    button(title, toggle, { class: "opener", "aria-expanded": open }),
    open && content(),
  );
}

/** @param {[string, string][]} details */
function facts(details) {
  return h(
    "dl",
    {},
    details.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/**
 * @param {() => void} submit
 * @param {Child[]} children
 */
function form(submit, ...children) {
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    submit();
  };
  // JupyterLab cancels the event by which Enter would submit the form.
  const onkeydown = (/** @type {Event} */ event) => {
    const { key, isComposing, target } = /** @type {KeyboardEvent} */ (event);
    if (key === "Enter" && !isComposing && target instanceof HTMLInputElement) onsubmit(event);
  };
  return h("form.row", { onsubmit, onkeydown }, children);
}

/** @param {View} view */
function nodePanel(view) {
  const { scene, frame, ui, can, act, choose } = view;
  const at = chosenNode(view);
  const node = frame.nodes[at];
  if (!node) return null;
  // Any node can be sent to, though only the usual links are drawn. Those come first.
  const linked = scene.links.filter((link) => link.includes(at)).flat();
  const peers = [...new Set([...linked, ...frame.nodes.keys()])].filter((peer) => peer !== at);
  const [power, verb] = node.down ? ["Restart", "restart"] : ["Crash", "crash"];
  return h(
    "section.node-panel",
    { "aria-label": "The chosen node" },
    h(
      "div.row",
      {},
      h("span.grow", {}, h("b", {}, node.name), h("span.quiet", {}, ` tier ${node.tier}`)),
      command(view, power, node.name, { do: verb, node: at }, "power"),
    ),
    can("add") &&
      form(
        () => act({ do: "add", node: at, text: ui.update }),
        h("input.grow", {
          value: ui.update,
          placeholder: scene.update,
          spellcheck: "false",
          "aria-label": `Update for ${node.name}`,
          oninput: (event) => choose({ update: typed(event) }),
        }),
        h("button", {}, "Add update"),
      ),
    can("send") &&
      h(
        "div.peers.list",
        {},
        peers.map((peer) => peerRow(view, at, peer)),
      ),
    can("add") ? fold(view, "All its state", () => facts(node.details)) : facts(node.details),
  );
}

/**
 * @param {View} view
 * @param {number} source
 * @param {number} target
 */
function peerRow(view, source, target) {
  const [from, to] = [nameOf(view.frame, source), nameOf(view.frame, target)];
  const cut = joins(view.frame.cut, source, target);
  const [text, verb] = cut ? ["Heal link", "heal"] : ["Cut link", "cut"];
  return h(
    "div.row",
    { key: target },
    h("span.grow", {}, h("span.quiet", {}, "to "), to),
    command(view, "Send", `from ${from} to ${to}`, { do: "send", source, target }),
    command(view, text, `from ${from} to ${to}`, { do: verb, source, target }, "link"),
  );
}

/**
 * @param {View} view
 * @param {Message} message
 * @param {string[]} verbs
 */
function messageRow(view, message, verbs) {
  const { id, source, target, kind, label } = message;
  const open = view.ui.message === id;
  const route = `${nameOf(view.frame, source)} → ${nameOf(view.frame, target)}`;
  const summary = [
    h(`span.tag.${kind}`, { class: message.delayed ? "delayed" : "" }, `#${id} ${label}`),
    h("span.route", {}, route),
  ];
  return h(
    "li.message",
    { key: id, class: open ? "open" : "" },
    button(summary, () => view.choose({ message: open ? null : id, menu: false }), {
      class: "opener",
      "aria-label": `Open ${describe(view.frame, message)}`,
      "aria-expanded": open,
    }),
    h("div.verbs", {}, verbButtons(view, message, verbs)),
    open && facts(message.details),
  );
}

/** @param {View} view */
function flightPanel(view) {
  const { messages } = view.frame;
  const rest = messages.length - PILLS;
  return h(
    "section.flight",
    { "aria-label": "Messages in flight" },
    h(
      "div.row",
      {},
      h("b", {}, "In flight"),
      h("span.quiet", {}, String(messages.length || "none")),
    ),
    h(
      "ul.list",
      {},
      messages.slice(0, PILLS).map((message) => messageRow(view, message, FATES)),
      rest > 0 && h("li.quiet", {}, `and ${rest} more`),
    ),
  );
}

/** @param {View} view */
function oldMessages(view) {
  const rows = view.scene.old.map((message) => messageRow(view, message, ["Replay"]));
  return h("ul.old.list", {}, rows.length ? rows : h("li.quiet", {}, "None yet"));
}

/** @param {View} view */
function history({ scene, seek }) {
  const first = Math.max(0, scene.position - LINES / 2);
  const lines = scene.log.slice(first, first + LINES).map((line, offset) => {
    const at = first + offset;
    const content = [h("span.quiet", {}, String(at)), h("span", {}, line)];
    const attributes = {
      class: at > scene.position ? "future" : "past",
      "aria-current": at === scene.position && "step",
    };
    return h(
      "li",
      { key: at },
      button(content, () => seek(at), attributes),
    );
  });
  return h("ol.history.list", {}, lines);
}

/**
 * @param {View} view
 * @param {string} text
 */
function script({ choose }, text) {
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(text);
      choose({ notice: "The script is on the clipboard." });
    } catch {
      choose({ notice: "The browser does not allow that here. Select the script, and copy it." });
    }
  };
  return [
    h("pre.script.list", { tabindex: 0, role: "group", "aria-label": "Script" }, text),
    button("Copy the script", copy),
  ];
}

/** @param {View} view */
function picker({ scene, ui, act, choose }) {
  const picked = ui.picked ?? scene.picked;
  const found = scene.choices.filter((id) => id.includes(ui.filter));
  const boxes = found.slice(0, LINES).map((id) => {
    const checked = picked.includes(id);
    const onchange = () =>
      choose({ picked: checked ? picked.filter((each) => each !== id) : [...picked, id] });
    return h("label", { key: id }, h("input", { type: "checkbox", checked, onchange }), id);
  });
  return [
    form(
      () => act({ do: "pick", nodes: picked }),
      h("input.grow", {
        value: ui.filter,
        placeholder: "Find a node",
        "aria-label": "Find a node",
        oninput: (event) => choose({ filter: typed(event) }),
      }),
      button("Clear", () => choose({ picked: [] })),
      h("button", { key: "show" }, `Show these ${picked.length}`),
    ),
    h(
      "div.boxes.list",
      {},
      boxes,
      found.length > LINES && h("span.quiet", {}, `and ${found.length - LINES} more`),
    ),
  ];
}

/** @param {View} view */
function follower({ scene, ui, act, choose }) {
  return form(
    () => act({ do: "follow", update: Number(ui.follow) }),
    h("input.grow", {
      type: "number",
      value: ui.follow,
      placeholder: `0 to ${scene.updates - 1}`,
      "aria-label": "The update's number",
      oninput: (event) => choose({ follow: typed(event) }),
    }),
    h("button", { key: "follow" }, "Follow"),
    button("Stop following", () => act({ do: "follow", update: null })),
  );
}
