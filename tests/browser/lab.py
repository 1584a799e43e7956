"""A real JupyterLab on loopback, and a notebook in it."""

import ast
import contextlib
import json
import os
import secrets
import subprocess
import sys
import time

import nbformat
from screen import Screen

# Seconds. Nothing waits this long unless it fails, so a loaded machine only makes the tests slow.
PATIENCE = 120

SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
    "docmanager-extension/plugin": {"autosave": False},
}


@contextlib.contextmanager
def jupyter_lab(folder):
    """Yields the server's origin, and the address of an empty notebook."""
    for name, settings in SETTINGS.items():
        path = folder / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(settings))
    kernel = {"name": "python3", "display_name": "Python 3"}
    empty = nbformat.v4.new_notebook(metadata={"kernelspec": kernel})
    nbformat.write(empty, folder / "test.ipynb")
    token = secrets.token_hex()
    homes = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        f"--IdentityProvider.token={token}",
        "--ServerApp.terminals_enabled=False",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with open(folder / "log.txt", "w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=folder,
            env=os.environ | {name: str(folder / home) for name, home in homes.items()},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    try:
        origin = _origin(server, folder)
        yield origin, f"{origin}doc/tree/test.ipynb?token={token}"
    finally:
        server.terminate()
        try:
            server.wait(PATIENCE)
        finally:
            server.kill()


def _origin(server, folder):
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(FileNotFoundError, json.JSONDecodeError):
            return json.loads((folder / f"runtime/jpserver-{server.pid}.json").read_text())["url"]
        time.sleep(0.1)
    raise AssertionError(f"JupyterLab did not start:\n{(folder / 'log.txt').read_text()}")


class Notebook:
    def __init__(self, page):
        self.page = page
        self._prepare()

    def reopen(self):
        self.page.reload()
        self._prepare()

    def _prepare(self):
        self.page.wait_for_function(
            """() => {
              window.panel = window.jupyterapp?.shell.currentWidget;
              const kernel = panel?.sessionContext?.session?.kernel;
              return kernel?.connectionStatus === "connected";
            }"""
        )
        self.evaluate("async () => { await jupyterapp.restored; await panel.revealed }")
        self.run("import handoff")

    def evaluate(self, function, argument=None):
        """Playwright's own would wait for ever on a kernel that has died."""
        late = f"new Promise((_, fail) => setTimeout(fail, {PATIENCE * 1000}, 'no answer'))"
        return self.page.evaluate(f"(x) => Promise.race([({function})(x), {late}])", argument)

    def command(self, name, **arguments):
        script = "async ([name, args]) => { await jupyterapp.commands.execute(name, args) }"
        self.evaluate(script, [name, arguments])

    def clear(self):
        self.command("notebook:clear-all-cell-outputs")

    def start(self, code):
        """Adds a cell at the top and starts it."""
        self.page.evaluate(
            """(source) => {
              const metadata = { trusted: true };
              panel.model.sharedModel.insertCell(0, { cell_type: "code", source, metadata });
              panel.content.activeCellIndex = 0;
              panel.content.deselectAll();
              window.running = jupyterapp.commands.execute("notebook:run-cell");
            }""",
            code,
        )

    def run(self, code):
        self.start(code)
        outputs = self.evaluate(
            "async () => { await running; return panel.model.cells.get(0).outputs.toJSON() }"
        )
        assert [each for each in outputs if each["output_type"] in ("error", "stream")] == []

    def show(self, code):
        self.run(code)
        return Screen(
            self.page, self.page.locator(".jp-Cell").filter(has_text=code.split("\n")[-1])
        )

    def ask(self, expression):
        """Returns a value from the kernel. It runs no cell, so the focus stays where it is."""
        answer = self.evaluate(
            """async (value) => {
              const request = { code: "", silent: true, user_expressions: { value } };
              const reply = await panel.sessionContext.session.kernel.requestExecute(request).done;
              return reply.content.user_expressions.value;
            }""",
            f"repr(({expression}))",
        )
        assert answer["status"] == "ok", answer
        return ast.literal_eval(ast.literal_eval(answer["data"]["text/plain"]))
