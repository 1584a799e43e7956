"""The explorer outside Python: one HTML file, which holds its code and every frame."""

import base64
import hashlib
import html
import json
import os
from pathlib import Path

from handoff._display import assets
from handoff._display.scene import Stage
from handoff._display.still import still_image

_PAGE = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>{title}</title>
<main style="max-width:1200px;margin:auto"></main>
<noscript><p>Playing this needs JavaScript.</p>{still}</noscript>
<script type="application/json" id="frames">{data}</script>
<script type="module">{script}</script>
</html>
"""


def page(stage: Stage) -> str:
    scene = stage.scene()
    parts: dict[str, int] = {}

    def share(part: object) -> int:
        return parts.setdefault(_json(part), len(parts))

    frames = [
        {
            name: [share(part) for part in value] if isinstance(value, list) else value
            for name, value in frame.items()
        }
        for frame in stage.frames()
    ]
    unused: dict[str, object] = {
        "old": [],
        "stories": [],
        "choices": [],
        "replaced": [],
        "actions": ["seek"],
    }
    script = assets.script("page.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _PAGE.format(
        # The browser itself then refuses any other script, and any request.
        policy=(
            f"default-src 'none'; script-src 'sha256-{digest}'; "
            "style-src 'unsafe-inline'; img-src data:"
        ),
        title=html.escape(scene["title"]),
        still=still_image(scene, stage.frame(scene["position"])),
        data=(
            f'{{"scene":{_json({**scene, **unused})},"style":{_json(assets.style())},'
            f'"frames":{_json(frames)},"parts":[{",".join(parts)}]}}'
        ),
        script=script,
    )


def write_page(stage: Stage, path: str | os.PathLike[str]) -> None:
    Path(path).write_bytes(page(stage).encode())


def _json(value: object) -> str:
    # Without a "<", no text can end the script element or open a comment in it.
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
