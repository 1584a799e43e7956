"""The option --set, for any field of Tuning or Limits."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

from handoff._model.tuning import Tuning
from handoff._runtime.limits import Limits

_SETTINGS = {field.name: field for kind in (Tuning, Limits) for field in dataclasses.fields(kind)}


def add_settings_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        type=_setting,
        action="append",
        default=[],
        help=f"in seconds, bytes or a count: {', '.join(_SETTINGS)}",
    )


def settings_from(arguments: argparse.Namespace) -> tuple[Tuning, Limits]:
    settings = dict(arguments.set)
    limits = {
        f.name: settings.pop(f.name) for f in dataclasses.fields(Limits) if f.name in settings
    }
    return Tuning(**settings), Limits(**limits)


def _setting(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    name = name.replace("-", "_")
    if name not in _SETTINGS:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(_SETTINGS)}")
    whole = _SETTINGS[name].type == "int"
    try:
        return name, int(value) if whole else float(value)
    except ValueError:
        wanted = "a whole number" if whole else "a number"
        raise argparse.ArgumentTypeError(f"{name} takes {wanted}, not {value!r}") from None
