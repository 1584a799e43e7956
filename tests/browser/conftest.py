"""A headless Chromium, whose pages fail a test if they raise or ask for anything from elsewhere."""

import os
import shutil

import pytest
from lab import PATIENCE, Notebook, jupyter_lab
from playwright.sync_api import expect, sync_playwright
from screen import Screen

# These keep the browser itself off the network.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="session")
def browser():
    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert path, "these tests need chromium: run `make test-browser`, or set CHROMIUM"
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


def new_page(browser, **options):
    defaults = {"viewport": {"width": 1200, "height": 1100}, "reduced_motion": "reduce"}
    page = browser.new_page(**defaults | options)
    page.set_default_timeout(PATIENCE * 1000)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error.stack or error.message))
    return page, requests, errors


@pytest.fixture
def opened(browser, tmp_path):
    """Exports a network, a trace or a run, and opens the file."""
    pages = []

    def open_file(subject, **options):
        path = tmp_path / f"{len(pages)}.html"
        subject.to_html(path)
        page, requests, errors = new_page(browser, **options)
        # What the file's own policy refuses is reported here.
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        pages.append((page, path, requests, errors))
        page.goto(path.as_uri())
        return Screen(page)

    yield open_file
    for page, path, requests, errors in pages:
        page.close()
        assert errors == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


@pytest.fixture(scope="session")
def lab(browser, tmp_path_factory):
    with jupyter_lab(tmp_path_factory.mktemp("lab")) as (origin, address):
        page, requests, errors = new_page(browser)
        page.goto(address)
        yield Notebook(page), origin, requests, errors
        page.close()


@pytest.fixture
def notebook(lab):
    notebook, origin, requests, errors = lab
    notebook.clear()
    yield notebook
    assert [url for url in requests if not url.startswith((origin, "data:", "blob:"))] == []
    # The widget's code runs from a blob. Errors in the rest of JupyterLab are not ours.
    assert [error for error in errors if "blob:" in error or "widget" in error] == []
