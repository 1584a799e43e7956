"""The explorer's JavaScript and CSS, which are shipped as they were written."""

import functools
import re
from importlib import resources

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(\w+\.js)";\n', re.MULTILINE)


def _read(name: str) -> str:
    return (resources.files("handoff._display") / "explorer" / name).read_text(encoding="utf-8")


@functools.cache
def style() -> str:
    return _read("explorer.css")


@functools.cache
def script(entry: str) -> str:
    """Return a module after all that it imports, as one text, so that nothing is fetched.

    The modules then share one scope, so their top-level names must differ.
    """
    texts: dict[str, str] = {}

    def include(name: str) -> None:
        if name not in texts:
            text = _read(name)
            for imported in _IMPORT.findall(text):
                include(imported)
            texts[name] = _IMPORT.sub("", text)

    include(entry)
    return "\n".join(texts.values())
