"""The names that private modules had in a release. Its pickles and its built plugins use them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

_PACKAGES = {
    "_display": "diagram figures plot progress text",
    "_model": "defined message monoid node operations plugins replica tuning types",
    "_sim": "measure network run simulate steps topology",
    "_runtime": "access backup client commands loop metrics nats server store tcp",
}
_MOVED = {
    f"handoff._{name}": f"handoff.{package}.{name}"
    for package, names in _PACKAGES.items()
    for name in names.split()
}
_MOVED["handoff._limits"] = _MOVED["handoff._tuning"]
_MOVED["handoff._terminal"] = _MOVED["handoff._text"]
_MOVED["handoff._database"] = _MOVED["handoff._store"]


class _Redirect:  # importlib.abc, which has its base classes, is slow to load
    """A finder and a loader, which gives the very module that has taken an old one's place."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, cast("Any", self)) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])


def install() -> None:
    # First, or an upgrade that left an old file behind would load that.
    sys.meta_path.insert(0, _Redirect())
