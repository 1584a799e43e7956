// Puts the parts together, and passes what the user asks for to the source of the frames.

import { board, legend } from "./board.js";
import { h, patch } from "./dom.js";
import { panels } from "./panels.js";
import { alerts, controls, heading, ledger, narration } from "./strips.js";
import { drawWires } from "./wires.js";

const PATIENCE_MS = 3000;
const WAITING = "Waiting for Python. Its kernel is busy, or else this cell must be run again.";

/** @param {Frame} frame */
function brokenCount(frame) {
  return frame.guarantees.filter((each) => each.broken).length;
}

export class App {
  /** @type {Choices} */
  ui = {
    node: null,
    message: null,
    menu: false,
    open: new Set(),
    update: "",
    filter: "",
    picked: null,
    follow: "",
    playing: "",
    sliding: null,
    error: "",
    notice: "",
  };
  root = document.createElement("div");
  // Actions go one at a time, so that each is made from the frame that the one before left.
  queue = Promise.resolve(true);
  unanswered = 0;
  plays = 0;
  shown = -1;
  layout = "";

  /**
   * @param {HTMLElement} host
   * @param {string} style
   * @param {Source} source
   */
  constructor(host, style, source) {
    this.source = source;
    // A shadow tree keeps the notebook's styles and MathJax out.
    this.shadow = host.attachShadow({ mode: "open" });
    this.shadow.append(Object.assign(document.createElement("style"), { textContent: style }));
    this.shadow.append(this.root);
    // Otherwise JupyterLab would take the keys as commands for the cell.
    host.dataset.lmSuppressShortcuts = "true";
    this.root.addEventListener("keydown", (event) => this.press(event));
    this.sizes = new ResizeObserver(() => this.draw());
    this.sizes.observe(host);
    this.draw();
  }

  close() {
    this.plays += 1;
    this.sizes.disconnect();
  }

  /** @returns {View} */
  view() {
    const { scene, frame } = this.source.read();
    return {
      scene,
      frame,
      ui: this.ui,
      can: (verb) => scene.actions.includes(verb),
      act: (action) => this.command(() => action),
      choose: (changes) => this.choose(changes),
      seek: (position) => this.seek(position),
      forward: () => this.command(() => this.next()),
      play: (mode) => this.play(mode),
    };
  }

  draw() {
    const view = this.view();
    const { scene, frame } = view;
    const focused = this.shadow.activeElement;
    const pills = [...this.root.querySelectorAll(".board > .pill")];
    const figures = [...this.root.querySelectorAll(".figure")];
    const texts = figures.map((figure) => figure.textContent);
    const many = frame.nodes.length > 6 ? " many" : "";
    this.holdHeights(view);
    patch(this.root, [
      h(
        "div.explorer",
        {
          class: `${brokenCount(frame) ? "broken" : ""}${many}`,
          role: "region",
          tabindex: -1,
          "aria-label": `Explorer: ${scene.title}`,
          "data-busy": this.unanswered > 0,
        },
        heading(view),
        controls(view),
        narration(view),
        alerts(view),
        h("div.body", {}, h("div.stage", {}, ledger(view), board(view)), panels(view)),
        !scene.alternative && legend(),
      ),
    ]);
    const still = matchMedia("(prefers-reduced-motion: reduce)").matches;
    const moves = scene.position === this.shown + 1 && !still;
    drawWires(this.find(".board"), view, moves ? /** @type {HTMLElement[]} */ (pills) : null);
    for (const figure of figures.filter((each, at) => moves && each.textContent !== texts[at])) {
      figure.animate({ scale: [1, 1.15, 1] }, { duration: 450, delay: 250 });
    }
    if (scene.position !== this.shown) this.reveal("[aria-current=step]");
    this.shown = scene.position;
    if (focused && this.shadow.activeElement !== focused) this.refocus(focused);
  }

  /**
   * From one step to the next no part shrinks, or the picture would jump with every slot.
   * @param {View} view
   */
  holdHeights({ scene, frame }) {
    const layout = `${this.root.offsetWidth} ${frame.nodes.length} ${scene.about}`;
    const holds = layout === this.layout && Math.abs(scene.position - this.shown) <= 1;
    this.layout = layout;
    for (const part of this.root.querySelectorAll(".tier, .narration")) {
      if (part instanceof HTMLElement) part.style.minHeight = holds ? `${part.offsetHeight}px` : "";
    }
  }

  /** @param {string} selector */
  find(selector) {
    return /** @type {HTMLElement} */ (this.root.querySelector(selector));
  }

  /**
   * Scrolls a list, and not the page, to one of its rows.
   * @param {string} selector
   */
  reveal(selector) {
    const row = this.find(selector);
    const list = row?.closest(".list");
    if (!list) return;
    const [inner, outer] = [row.getBoundingClientRect(), list.getBoundingClientRect()];
    list.scrollTop += Math.min(inner.top - outer.top, Math.max(0, inner.bottom - outer.bottom));
  }

  /**
   * A delivered message takes its buttons along. The next one's are the nearest thing.
   * @param {Element} lost
   */
  refocus(lost) {
    const same = lost.isConnected && !lost.closest(".ghosts") && /** @type {HTMLElement} */ (lost);
    const like = this.find(`[data-do="${lost.getAttribute("data-do")}"]`);
    (same || like || this.find(".primary")).focus({ preventScroll: true });
  }

  /** @param {Partial<Choices>} changes */
  choose(changes) {
    Object.assign(this.ui, changes);
    this.draw();
    if (changes.open) this.reveal("[aria-current=step]");
    if (changes.message) this.reveal(".message.open");
  }

  /**
   * @param {() => Action | null} make
   * @returns {Promise<boolean>} Whether it was done.
   */
  send(make) {
    this.unanswered += 1;
    this.draw();
    this.queue = this.queue.then(async () => {
      const action = make();
      const timer = setTimeout(() => this.choose({ notice: WAITING }), PATIENCE_MS);
      const error = action ? await this.source.act(action) : this.ui.error;
      clearTimeout(timer);
      this.unanswered -= 1;
      if (!error && ["story", "pick", "follow"].includes(action?.do ?? "")) {
        Object.assign(this.ui, { node: null, message: null, picked: null, update: "" });
      }
      // To find no step left is news, and no mistake.
      const said = action?.do === "step" ? { error: "", notice: error } : { error, notice: "" };
      this.choose({ ...said, sliding: this.unanswered ? this.ui.sliding : null });
      return action !== null && !error;
    });
    return this.queue;
  }

  /**
   * Whatever the user does by hand ends a play.
   * @param {() => Action | null} make
   */
  command(make) {
    this.plays += 1;
    Object.assign(this.ui, { playing: "", menu: false });
    this.send(make);
  }

  /** @param {number} to */
  seek(to) {
    this.ui.sliding = to;
    // Of the places that a drag passes while Python is busy, only the last is asked for.
    this.command(() => (this.ui.sliding === to ? { do: "seek", to } : null));
  }

  /** @returns {Action | null} */
  next() {
    const { position, log, actions } = this.source.read().scene;
    if (position < log.length - 1) return { do: "seek", to: position + 1 };
    return actions.includes("step") ? { do: "step" } : null;
  }

  /** @returns {Action | null} */
  previous() {
    const { position } = this.source.read().scene;
    return position ? { do: "seek", to: position - 1 } : null;
  }

  /** @param {"on" | "random"} mode */
  async play(mode) {
    this.plays += 1;
    const turn = this.plays;
    this.choose({ playing: this.ui.playing === mode ? "" : mode });
    if (!this.ui.playing) return;
    if (mode === "on" && !this.next()) await this.send(() => ({ do: "seek", to: 0 }));
    const { position, log } = this.source.read().scene;
    const end = mode === "on" && position < log.length - 1 ? log.length - 1 : -1;
    const pause = mode === "random" || log.length > 100 ? 600 : 1600;
    while (turn === this.plays) {
      const broken = brokenCount(this.source.read().frame);
      const done = await this.send(() => (mode === "on" ? this.next() : { do: "random" }));
      const { scene, frame } = this.source.read();
      if (!done || scene.position === end || brokenCount(frame) > broken) break;
      await new Promise((resume) => setTimeout(resume, pause));
    }
    if (turn === this.plays) this.choose({ playing: "" });
  }

  /** @param {KeyboardEvent} event */
  press(event) {
    const target = /** @type {Element} */ (event.target);
    if (event.ctrlKey || event.metaKey || event.altKey || target.matches("input, pre")) return;
    /** @type {Record<string, () => void>} */
    const keys = {
      ArrowLeft: () => this.command(() => this.previous()),
      ArrowRight: () => this.command(() => this.next()),
      Home: () => this.seek(0),
      End: () => this.seek(this.source.read().scene.log.length - 1),
      Escape: () => this.choose({ message: null, error: "", notice: "" }),
    };
    if (!Object.hasOwn(keys, event.key)) return;
    event.preventDefault();
    event.stopPropagation();
    keys[event.key]?.();
  }
}
