// The explorer in a notebook, where Python answers each action.

import { App } from "./app.js";

export default {
  /** @param {{ model: Model, el: HTMLElement }} context */
  render({ model, el }) {
    // Every view of a widget hears every answer, so a request names its view.
    const view = Math.random().toString(36);
    let count = 0;
    /** @type {Map<string, (error: string) => void>} */
    const waiting = new Map();
    const host = document.createElement("div");
    host.className = "handoff-explorer";
    // The still picture is for readers who have no kernel. This rule goes when the view does.
    const hider = document.createElement("style");
    const still = `.${model.get("still")}`;
    hider.textContent = `${still}, .jp-OutputArea-child:has(${still}) { display: none !important }`;
    el.append(hider, host);
    const app = new App(host, model.get("sheet"), {
      read: () => model.get("view"),
      act: (action) =>
        new Promise((resolve) => {
          count += 1;
          const request = `${view} ${count}`;
          waiting.set(request, resolve);
          model.send({ request, action });
        }),
    });
    const changed = () => app.choose({ error: "", notice: "" });
    const answered = (/** @type {Answer} */ { request, error }) => {
      waiting.get(request)?.(error);
      waiting.delete(request);
    };
    model.on("change:view", changed);
    model.on("msg:custom", answered);
    return () => {
      model.off("change:view", changed);
      model.off("msg:custom", answered);
      app.close();
      hider.remove();
      host.remove();
    };
  },
};
