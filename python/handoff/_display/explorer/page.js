// The explorer in an exported file, which holds every frame and can only move between them.

import { App } from "./app.js";

/** @type {{ scene: Scene, style: string, frames: Record<string, unknown>[], parts: unknown[] }} */
const saved = JSON.parse(document.getElementById("frames")?.textContent ?? "");

/**
 * A frame's lists hold positions in `parts`, since most of a frame is as in the one before.
 * @param {number} position
 */
function unpack(position) {
  const fields = Object.entries(saved.frames[position] ?? {}).map(([name, value]) => [
    name,
    Array.isArray(value) ? value.map((part) => saved.parts[part]) : value,
  ]);
  return /** @type {Frame} */ (Object.fromEntries(fields));
}

new App(/** @type {HTMLElement} */ (document.querySelector("main")), saved.style, {
  read: () => ({ scene: saved.scene, frame: unpack(saved.scene.position) }),
  act: async ({ to }) => {
    saved.scene.position = Number(to);
    return "";
  },
});
