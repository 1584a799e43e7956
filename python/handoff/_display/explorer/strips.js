// What runs across the explorer: its title, its controls, what a step did, and the guarantees.

import { button, h, icon, typed } from "./dom.js";

const PLACES = { own: "own at", token: "token", lost: "lost" };
const PAPER_STEPS = {
  fillslots: "adds each token that matches a slot to own, and closes the slot",
  discardslot: "closes a slot that its sender will never fill",
  createslot: "opens a slot for a sender that has a value to hand off",
  mergevectors: "between roots, takes in the other roots' totals",
  aggregate: "raises what the node reads",
  discardtokens: "drops the tokens whose slots are gone",
  createtoken: "moves own into a token for the slot on offer",
  cachetokens: "keeps a copy of the sender's tokens for other nodes",
};

/** @param {View} view */
export function heading({ scene, act }) {
  // Titles that differ only in a last bracket are versions of one story, and share a capsule.
  const stem = (/** @type {string} */ title) => title.replace(/ \(\w+\)$/, "");
  const stories = [...new Set(scene.stories.map(([, title]) => stem(title)))].map((first) => {
    const versions = scene.stories.filter(([, title]) => stem(title) === first);
    const buttons = versions.map(([name, title], at) =>
      button(at ? title.slice(first.length + 2, -1) : title, () => act({ do: "story", name }), {
        "aria-label": title,
      }),
    );
    return h("span.story", { key: first }, buttons);
  });
  return h(
    "header",
    {},
    h("div.title", {}, h("b", {}, scene.title), " ", h("span.quiet", {}, scene.subtitle)),
    stories.length > 0 &&
      h(
        "div.stories",
        { role: "group", "aria-label": "Stories" },
        h("span.quiet", {}, "Stories"),
        stories,
      ),
    scene.about && h("p.about", {}, scene.about),
  );
}

/** @param {View} view */
export function controls({ scene, ui, can, seek, forward, play }) {
  const { position } = scene;
  const last = scene.log.length - 1;
  /** @type {(mode: "on" | "random", name: string, off: boolean) => Shape} */
  const player = (mode, name, off) => {
    const on = ui.playing === mode;
    const sign = icon(on ? "pause" : mode === "on" ? "play" : "random");
    return button([sign, name], () => play(mode), { key: mode, off, "aria-pressed": on });
  };
  return h(
    "div.controls",
    { role: "group", "aria-label": "Time" },
    button(icon("start"), () => seek(0), {
      key: "start",
      off: !position,
      title: "Rewind to the start (Home)",
      "aria-label": "Rewind to the start",
    }),
    button([icon("back"), "Back"], () => seek(position - 1), {
      key: "back",
      off: !position,
      title: "One step back (←)",
    }),
    button([icon("step"), "Step"], forward, {
      key: "step",
      class: "primary",
      off: position === last && !can("step"),
      title: "The next step (→)",
    }),
    player("on", "Play", !last && !can("step")),
    can("random") && player("random", "Play at random", false),
    h(
      "label.time",
      {},
      h("input", {
        type: "range",
        min: 0,
        max: last,
        value: String(ui.sliding ?? position),
        "aria-label": "Step shown",
        "aria-valuetext": `${position} of ${last}: ${scene.log[position]}`,
        oninput: (event) => seek(Number(typed(event))),
      }),
      h("span.position", {}, `${position} of ${last}`),
    ),
  );
}

/** @param {View} view */
export function alerts({ frame, ui, seek, scene }) {
  const broken = frame.guarantees.filter((each) => each.broken);
  return h(
    "div.alerts",
    { role: "alert" },
    broken.map(({ name, broken, step }) =>
      h(
        "div.violation",
        { key: name },
        h(
          "span",
          {},
          h("b", {}, `${name}: broken${step === null ? "" : ` at step ${step}`}. `),
          broken,
        ),
        step !== null && step !== scene.position && button(`Go to step ${step}`, () => seek(step)),
      ),
    ),
    ui.error && h("div.error", {}, ui.error),
    ui.notice && h("div.notice", {}, ui.notice),
  );
}

/** @param {View} view */
export function narration({ scene, frame }) {
  const { fired } = frame;
  const steps = Object.entries(PAPER_STEPS).map(([name, meaning]) => {
    const on = fired?.includes(name) ?? false;
    return h("span", { class: on ? "fired" : "idle", title: meaning, "aria-hidden": !on }, name);
  });
  return h(
    "div.narration",
    { role: "status" },
    h(
      "p",
      {},
      scene.position > 0 && h("span.quiet", {}, `Step ${scene.position} · `),
      h("b", {}, frame.title),
      frame.sentences.map((sentence) => h("span.sentence", {}, ` ${sentence}`)),
    ),
    !scene.alternative &&
      h(
        "div.steps",
        { class: fired ? "" : "unused", "aria-hidden": !fired?.length },
        h("span.quiet", {}, "The paper's steps"),
        steps,
      ),
  );
}

/** @param {View} view */
export function ledger({ scene, frame }) {
  const sum = frame.shares.reduce((total, share) => total + share.weight, 0);
  const shares = frame.shares.map(({ place, label, value, weight }) =>
    h(
      "li.share",
      {
        key: `${place} ${label}`,
        class: place,
        style: `flex-grow:${sum ? (100 * weight) / sum : 1}`,
        title: `${label}, ${place}: ${value}`,
      },
      h("b", {}, value),
      h("small", {}, ` ${frame.shares.length > 5 ? "" : PLACES[place]} ${label}`),
    ),
  );
  return h(
    "div.ledger",
    {},
    h(
      "div.total",
      {},
      h("span.sum", { title: frame.total }, h("span.quiet", {}, "Total "), h("b", {}, frame.total)),
      !scene.alternative &&
        h(
          "ul.bar",
          { "aria-label": "Where the total lies" },
          shares.length ? shares : h("li.quiet", {}, "No node holds anything"),
        ),
    ),
    h(
      "ul.guarantees",
      { "aria-label": "Guarantees" },
      frame.guarantees.map(({ name, meaning, broken }) =>
        h(
          "li",
          { class: broken ? "fails" : "holds", title: meaning },
          h("b", { role: "img", "aria-label": broken ? "broken:" : "holds:" }, broken ? "✗" : "✓"),
          ` ${name}`,
        ),
      ),
    ),
  );
}
