"""One frame of the explorer as a picture, for a notebook that is read without a kernel."""

import base64
import html
import textwrap

from handoff._display import svg
from handoff._display.scene import Frame, Node, Scene
from handoff._display.text import label

_WIDTH, _MARGIN, _LINE = 760, 16, 19
_CARD, _ACROSS = 232, 3
_MESSAGES = 6
_INK, _QUIET, _EDGE, _WASH = svg.INK, svg.QUIET, svg.RULE, svg.STRIPE
_VIOLET, _GREEN, _RED = svg.PURPLE, svg.GREEN, svg.RED
# Each fill with its ink. They are the same in both themes.
_OWN, _TOKEN = ("#1f6ad1", "#fefefe"), ("#f2a61d", "#1b1f24")


def still_image(scene: Scene, frame: Frame, css_class: str = "") -> str:
    """Return an HTML image. Notebook viewers remove an inline SVG, but keep this."""
    data = base64.b64encode(still_svg(scene, frame).encode()).decode()
    return (
        f'<img class="{css_class}" style="max-width:100%" '
        f'alt="{html.escape(still_text(scene, frame))}" src="data:image/svg+xml;base64,{data}">'
    )


def still_text(scene: Scene, frame: Frame) -> str:
    lines = [scene["title"], _headline(scene, frame), *frame["sentences"], *_violations(frame)]
    for node in frame["nodes"]:
        holdings = [text for text, _, _ in _holdings(node)]
        facts = [f"reads {node['reads']}", f"own {node['own']}", *holdings]
        lines.append(f"{_name(node)}: {', '.join(facts)}")
    return "\n".join([*lines, *_flights(frame), _total(frame)])


def still_svg(scene: Scene, frame: Frame) -> str:
    sheet = _Sheet()
    sheet.write(f"{scene['title']} · {scene['subtitle']}".rstrip(" ·"), bold=True)
    sheet.write(scene["about"], _QUIET)
    sheet.y += 6
    sheet.write(_headline(scene, frame), bold=True)
    sheet.write(" ".join(frame["sentences"]))
    if frame["fired"]:
        sheet.write(f"The paper's steps: {', '.join(frame['fired'])}", _QUIET)
    for violation in _violations(frame):
        sheet.write(violation, _RED, bold=True)
    sheet.y += 10
    _draw_nodes(sheet, scene, frame)
    for flight in _flights(frame):
        sheet.write(flight)
    sheet.write(_total(frame), bold=True)
    if holding := [each["name"] for each in frame["guarantees"] if not each["broken"]]:
        sheet.write(" · ".join(f"✓ {name}" for name in holding), _GREEN)
    height = sheet.y + _MARGIN
    edge = _RED if _violations(frame) else _EDGE
    shapes = "".join([_box(1, 1, _WIDTH - 2, height - 2, svg.PAPER, edge), *sheet.shapes])
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" font-size="13">'
        f"{svg.dark_style(shapes)}{shapes}</svg>"
    )


class _Sheet:
    """Shapes, and how far down they have come."""

    def __init__(self) -> None:
        self.shapes: list[str] = []
        self.y = _MARGIN - 6

    def write(self, text: str, colour: str = _INK, *, bold: bool = False) -> None:
        for line in textwrap.wrap(text, 92 if bold else 104):
            self.y += _LINE
            self.shapes.append(_text(_MARGIN, self.y, line, colour, bold=bold))


def _draw_nodes(sheet: _Sheet, scene: Scene, frame: Frame) -> None:
    nodes = frame["nodes"]
    centres: dict[int, tuple[int, int]] = {}
    cards: list[str] = []
    for tier in sorted({node["tier"] for node in nodes}):
        members = [at for at, node in enumerate(nodes) if node["tier"] == tier]
        for first in range(0, len(members), _ACROSS):
            row = members[first : first + _ACROSS]
            for column, at in enumerate(row):
                x = _MARGIN // 2 + (_WIDTH - _MARGIN) * (2 * column + 1) // (2 * len(row))
                centres[at] = (x, sheet.y + _height(nodes[at]) // 2)
                cards.append(_card(x - _CARD // 2, sheet.y, nodes[at]))
            sheet.y += max(_height(nodes[at]) for at in row) + 30
    sheet.y -= 24
    cut = {frozenset(link) for link in frame["cut"]}
    for a, b in scene["links"]:
        stroke = f'"{_RED}" stroke-dasharray="3 5"' if frozenset((a, b)) in cut else f'"{_EDGE}"'
        (x0, y0), (x1, y1) = centres[a], centres[b]
        sheet.shapes.append(f'<path d="M{x0} {y0}L{x1} {y1}" stroke={stroke}/>')
    sheet.shapes += cards


def _height(node: Node) -> int:
    return 76 + 22 * len(_holdings(node))


def _card(x: int, y: int, node: Node) -> str:
    def row(at: int, text: str, fill: str, colour: str) -> str:
        top, edge = y + 26 + 22 * at, colour if fill == svg.PAPER else "none"
        return _box(x + 8, top, _CARD - 16, 20, fill, edge) + _text(
            x + 14, top + 15, label(text, 30), colour
        )

    own = (_WASH, _INK) if node["empty"] else _OWN
    rows = [(f"reads {node['reads']}", _WASH, _INK), (f"own {node['own']}", *own), *_holdings(node)]
    return (
        _box(x, y, _CARD, _height(node), svg.PAPER, _EDGE)
        + _text(x + 10, y + 18, label(_name(node), 27), _INK, bold=True)
        + "".join(row(at, *each) for at, each in enumerate(rows))
    )


def _holdings(node: Node) -> list[tuple[str, str, str]]:
    """Return the text, the fill and the ink of each slot and token."""
    rows = [
        (f"slot for {slot['source']} {slot['clocks']}", svg.PAPER, _VIOLET)
        for slot in node["slots"]
    ]
    for token in node["tokens"]:
        noun = {"open": "token", "spent": "spent token", "copy": "copy of token"}[token["state"]]
        colours = _TOKEN if token["state"] == "open" else (svg.PAPER, _QUIET)
        rows.append((f"{noun} {token['value']} for {token['target']}", *colours))
    return rows + [(node["more"], "none", _QUIET)] * bool(node["more"])


def _name(node: Node) -> str:
    return f"{node['name']} ({node['down'] or 'tier ' + str(node['tier'])})"


def _headline(scene: Scene, frame: Frame) -> str:
    return f"Step {scene['position']} of {len(scene['log']) - 1}: {frame['title']}"


def _violations(frame: Frame) -> list[str]:
    return [
        f"✗ {each['name']}: broken{'' if each['step'] is None else ' at step ' + str(each['step'])}"
        f". {each['broken']}"
        for each in frame["guarantees"]
        if each["broken"]
    ]


def _flights(frame: Frame) -> list[str]:
    names = [node["name"] for node in frame["nodes"]]
    lines = [
        f"In flight: #{each['id']} {names[each['source']]} → {names[each['target']]}, "
        + each["label"]
        + " (delayed)" * each.get("delayed", False)
        for each in frame["messages"][:_MESSAGES]
    ]
    rest = len(frame["messages"]) - len(lines)
    return lines + [f"and {rest:,} more"] * bool(rest)


def _total(frame: Frame) -> str:
    shares = [f"{each['value']} {each['place']} ({each['label']})" for each in frame["shares"]]
    return f"Total {frame['total']}" + f": {', '.join(shares)}" * bool(shares)


def _box(x: int, y: int, width: int, height: int, fill: str, edge: str) -> str:
    return (
        f'<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="7" '
        f'fill="{fill}" stroke="{edge}"/>'
    )


def _text(x: int, y: int, text: str, colour: str, *, bold: bool = False) -> str:
    weight = ' font-weight="bold"' * bold
    return f'<text x="{x}" y="{y}" fill="{colour}"{weight}>{html.escape(label(text, 200))}</text>'
