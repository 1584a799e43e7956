"""Writes faults into a copy of the headers, so that $MUTANT switches one on."""

import re
import sys

from faults import SKIP

SWITCH = """#pragma once
#include <cstdlib>
inline bool mutant(int number) {
  static const int chosen = std::atoi(std::getenv("MUTANT"));
  return number == chosen;
}
"""


def locate(text, pattern):
    """The span of the part between the @ signs. White space may differ."""
    parts = (r"\s*".join(map(re.escape, part.split())) for part in pattern.split("@"))
    found = list(re.finditer(r"{}\s*({})\s*{}".format(*parts), text))
    if len(found) != 1:
        sys.exit(f"this pattern applies {len(found)} times, not once: {pattern}")
    return found[0].span(1)


def seed(framework, by_header):
    """Rewrites the headers. Returns the faults' names; the first is number 1."""
    names = []
    (framework / "mutant.hpp").write_text(SWITCH)
    for header, faults in by_header.items():
        path = framework / "handoff" / header
        text = path.read_text(encoding="utf-8")
        edits = []
        for pattern, wrong in faults:
            start, end = locate(text, pattern)
            right = " ".join(text[start:end].split())
            names.append(f"{header}:{text.count(chr(10), 0, start) + 1}: {right} -> {wrong}")
            if wrong == SKIP:
                wrong, right = "void()", f"void({right})"
            edits.append((start, end, f"(mutant({len(names)}) ? ({wrong}) : ({right}))"))
        done = len(text)
        for start, end, code in sorted(edits, reverse=True):
            if end > done:
                sys.exit(f"two patterns overlap in {header}, at: {code}")
            text, done = text[:start] + code + text[end:], start
        path.write_text("#include <mutant.hpp>\n" + text, encoding="utf-8")
    return names
