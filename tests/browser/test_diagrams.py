"""Diagrams in a real JupyterLab."""

import io

from matplotlib.image import imread
from playwright.sync_api import expect


def test_a_wide_diagram_stays_in_its_cell_and_follows_the_theme(notebook):
    notebook.run("handoff.SteppedNetwork(handoff.Counter, {f'node-{n}' * 2: n for n in range(6)})")
    image = notebook.page.get_by_alt_text("Sequence diagram")
    expect(image).to_have_js_property("complete", True)
    frame = image.locator("..")
    output = notebook.page.locator(".jp-OutputArea-output").filter(has=image)

    notebook.page.set_viewport_size({"width": 700, "height": 1100})
    try:
        assert frame.evaluate("e => e.scrollWidth > e.clientWidth")
        assert output.evaluate("e => e.scrollWidth <= e.clientWidth")
        for theme, brightness in ("Dark", (0, 0.25)), ("Light", (0.75, 1)):
            notebook.command("apputils:change-theme", theme=f"JupyterLab {theme}")
            body = notebook.page.locator("body")
            expect(body).to_have_attribute("data-jp-theme-name", f"JupyterLab {theme}")
            expect(notebook.page.locator("#jupyterlab-splash")).to_have_count(0)
            pixels = imread(io.BytesIO(frame.screenshot()))[..., :3]
            assert brightness[0] < pixels.mean() < brightness[1]
    finally:
        notebook.page.set_viewport_size({"width": 1200, "height": 1100})
