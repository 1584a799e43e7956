"""A sequence diagram, as SVG and as text."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from handoff._display import svg
from handoff._display.records import Card, Step
from handoff._display.svg import BLUE, INK, PAPER, PURPLE, QUIET, RED, RULE, STRIPE, YELLOW
from handoff._display.text import columns, plural
from handoff._lazy import public

_MAX_IDLE_NODES = 6
_SENDS = ("send", "duplicate", "transfer")

_LINE = 16
_PAD = 8
_LANE = 12
_SLOT, _TOKEN, _LOST, _LATE = BLUE, YELLOW, RED, PURPLE


@public
class Diagram(svg.Picture):
    """Some steps of a `SteppedNetwork`. It displays as SVG in Jupyter, and prints as text."""

    def __init__(
        self, cards: Sequence[Card], steps: Sequence[Step], skipped: int, flying: Collection[int]
    ) -> None:
        self._steps = steps
        self._skipped = skipped
        self._flying = flying
        busy = {node for step in steps for node in (step.source, step.target)}
        idle = [node for node in range(len(cards)) if node not in busy]
        self._hidden = len(idle[_MAX_IDLE_NODES:])
        self._cards = {node: cards[node] for node in sorted([*busy, *idle[:_MAX_IDLE_NODES]])}

    def to_svg(self) -> str:
        """Return an SVG document."""
        return _Drawing(self).document()

    def __repr__(self) -> str:
        rows = [("", "start", _card_text(card)) for card in self._cards.values()]
        for number, step in enumerate(self._steps, self._skipped + 1):
            cargo = f" [{step.cargo}]" if step.action in ("send", "transfer") else ""
            state = _card_text(step.cards[step.target]) if step.changes_target else ""
            rows.append((str(number), step.title + cargo, state))
            rows += [("", f"  {effect}", "") for effect in step.effects]
        digits = max(len(row[0]) for row in rows)
        width = max(columns(row[1]) for row in rows)
        lines = [
            f"{number:>{digits}}  {title}{' ' * (width - columns(title))}  {state}".rstrip()
            for number, title, state in rows
        ]
        return "\n".join(lines + self._footer())

    def _footer(self) -> list[str]:
        lines = []
        if self._flying:
            numbers = [f"#{number}" for number in list(self._flying)[:8]]
            more = f" and {len(self._flying) - 8:,} more" if len(self._flying) > 8 else ""
            lines.append(f"in flight: {', '.join(numbers)}{more}")
        hidden = [(self._skipped, "earlier step"), (self._hidden, "idle node")]
        if left_out := [plural(count, noun) for count, noun in hidden if count]:
            lines.append(f"not shown: {' and '.join(left_out)}")
        return lines


def _card_text(card: Card) -> str:
    return f"{card.name}: {', '.join(text for text, _ in _card_lines(card))}"


def _card_lines(card: Card) -> list[tuple[str, str | None]]:
    """Return each line's text and background."""
    values = [f"reads {card.reads}", f"own {card.own}"]
    if sum(map(columns, values)) <= 22:
        values = [", ".join(values)]
    groups = ((values, None), (card.slots, _SLOT), (card.tokens, _TOKEN))
    return [(text, fill) for texts, fill in groups for text in texts]


def _card_width(card: Card, heading: str = "") -> int:
    return svg.width(heading, *(text for text, _ in _card_lines(card))) + 2 * _PAD


def _caption(step: Step) -> str:
    return f"#{step.message} {step.cargo}"


@dataclass
class _Flight:
    """A message that is in flight over several rows. It runs down a lane beside its sender."""

    gap: int  # between this column and the next
    lane: int
    since: float = 0  # the y from which its line is yet to be drawn
    colour: str = INK  # _LATE once it is delayed


class _Drawing:
    """Cards stay in the columns, lanes in the gaps, and arrows above the cards: none overlap."""

    def __init__(self, diagram: Diagram) -> None:
        self.cards, self.steps, self.skipped = diagram._cards, diagram._steps, diagram._skipped
        self.footer = diagram._footer()
        self.column = {node: column for column, node in enumerate(self.cards)}
        self.fill = PAPER  # of the row that is being drawn
        self.back: list[str] = []
        self.front: list[str] = []
        self.flights = self._assign_lanes()
        self._place_columns()

    def _assign_lanes(self) -> dict[int, _Flight]:
        spans: dict[int, tuple[Step, int, int]] = {}
        for row, step in enumerate(self.steps):
            if step.action in ("add", "transfer"):
                continue
            first = row if step.action in ("send", "duplicate") else -1
            first = spans[step.message][1] if step.message in spans else first
            last = row if step.action in ("deliver", "drop") else len(self.steps)
            spans[step.message] = (step, first, last)
        flights = {}
        self.lanes: list[list[int]] = [[] for _ in self.cards]  # the last row that each is taken
        for number, (step, first, last) in sorted(spans.items(), key=lambda span: span[1][1]):
            gap = self._gap(step)
            taken = self.lanes[gap]
            lane = next((i for i, until in enumerate(taken) if until < first), len(taken))
            taken[lane : lane + 1] = [last]
            flights[number] = _Flight(gap, lane)
        return flights

    def _place_columns(self) -> None:
        widths = [_card_width(card, _heading(card)) for card in self.cards.values()]
        # A caption starts at its sender's lifeline, and must end before the next one.
        reach = [0.0] * len(self.cards)
        for step in self.steps:
            if step.changes_target:
                column = self.column[step.target]
                widths[column] = max(widths[column], _card_width(step.cards[step.target]))
            if step.action in _SENDS:
                gap = self._gap(step)
                reach[gap] = max(reach[gap], svg.width(_caption(step)) + 2 * _PAD)

        self.digits = svg.width(str(self.skipped + len(self.steps)))
        notes = [text for step in self.steps for text in (step.title, *step.effects)]
        x = float(self.digits + svg.width(*notes) + 5 * _PAD)
        self.centres: list[float] = []
        self.gaps: list[float] = []
        for column, lanes in enumerate(self.lanes):
            centre = x + widths[column] / 2
            self.centres.append(centre)
            room = _LANE * (len(lanes) + 1)
            x = centre + widths[column] / 2 + room
            spare = 0.0
            if column + 1 < len(widths):
                spare = max(0, reach[column] - (x + widths[column + 1] / 2 - centre))
            self.gaps.append(x - room + spare / 2 + _LANE)
            x += spare
        self.width = round(max(x, svg.width(*self.footer) + 2 * _PAD))

    def document(self) -> str:
        y = self._header()
        for flight in self.flights.values():
            flight.since = y
        for row, step in enumerate(self.steps):
            self.fill = PAPER if row % 2 else STRIPE
            height = self._row(self.skipped + row + 1, step, y)
            self.back.append(svg.rect(1, y, self.width - 2, height, self.fill))
            y += height
        y += _PAD
        for flight in self.flights.values():
            self._descend(flight, y)
            self.front.append(
                f'<circle cx="{self._lane_x(flight):g}" cy="{y:g}" r="3.5" fill="{PAPER}" '
                f'stroke="{flight.colour}" stroke-width="1.5"/>'
            )
        self.back += [svg.path(f"M{x:g} {_PAD + 2 * _LINE}V{y:g}", RULE) for x in self.centres]
        for line in self.footer:
            y += _LINE
            self.front.append(svg.text(_PAD, y, line, QUIET))
        return svg.document(self.width, y + _PAD + 2, "Sequence diagram", self.back + self.front)

    def _header(self) -> float:
        bottom = 0.0
        for column, card in enumerate(self.cards.values()):
            x = self.centres[column]
            self.front.append(svg.text(x, _PAD + 12, _heading(card), anchor="middle", bold=True))
            bottom = max(bottom, self._card(column, card, _PAD + _LINE + 4))
        return bottom + _PAD

    def _row(self, number: int, step: Step, top: float) -> float:
        """Draw one step, and return its height."""
        y = top + 18
        self.front.append(svg.text(_PAD + self.digits, y, str(number), QUIET, anchor="end"))
        for index, note in enumerate((step.title, *step.effects)):
            x, colour = self.digits + 2.5 * _PAD, QUIET if index else INK
            self.front.append(svg.text(x, y + index * _LINE, note, colour, bold=not index))
        bottom = y + len(step.effects) * _LINE + 2
        if step.action == "add":
            y = top - 2
        else:
            y += 2 if step.action in _SENDS else -4
            self._message(step, y)
        if step.changes_target:
            card = step.cards[step.target]
            bottom = max(bottom, self._card(self.column[step.target], card, y + _PAD) - 2)
        return bottom + _PAD - top

    def _message(self, step: Step, y: float) -> None:
        source = self.centres[self.column[step.source]]
        target = self.centres[self.column[step.target]]
        sign = 1 if target > source else -1
        if step.action in _SENDS:
            caption, x = _caption(step), source + sign * _PAD
            left = min(x, x + sign * svg.width(caption))
            # Lanes pass behind it.
            self.front.append(svg.rect(left - 2, y - 16, svg.width(caption) + 4, 14, self.fill))
            self.front.append(svg.text(left, y - 5, caption, QUIET))
            self.front.append(f'<circle cx="{source:g}" cy="{y:g}" r="2.5" fill="{INK}"/>')
        if step.action == "transfer":
            self._arrow(source, target, y, INK)
            return
        flight = self.flights[step.message]
        x = self._lane_x(flight)
        if step.action in ("send", "duplicate"):
            dashed = step.action == "duplicate"
            self.front.append(svg.path(f"M{source:g} {y:g}H{x:g}", INK, dashed=dashed))
            flight.since = y
            return
        self._descend(flight, y)
        if step.action == "delay":
            flight.colour = _LATE
            self.front.append(svg.path(f"M{x - 5:g} {y - 2:g}h10m-10 4h10", _LATE))
            return
        del self.flights[step.message]
        if step.action == "drop":
            self.front.append(
                svg.path(f"M{x - 5:g} {y - 5:g}l10 10m0 -10l-10 10", _LOST, width=2.5)
            )
        else:
            self._arrow(x, target, y, flight.colour)

    def _gap(self, step: Step) -> int:
        return self.column[step.source] - (step.target < step.source)

    def _lane_x(self, flight: _Flight) -> float:
        return self.gaps[flight.gap] + flight.lane * _LANE

    def _descend(self, flight: _Flight, y: float) -> None:
        line = f"M{self._lane_x(flight):g} {flight.since:g}V{y:g}"
        self.front.insert(0, svg.path(line, flight.colour, dashed=flight.colour == _LATE))
        flight.since = y

    def _arrow(self, start: float, end: float, y: float, colour: str) -> None:
        back = -8 if end > start else 8
        self.front.append(svg.path(f"M{start:g} {y:g}H{end + back:g}", colour))
        self.front.append(f'<path d="M{end:g} {y:g}l{back} -4v8z" fill="{colour}"/>')

    def _card(self, column: int, card: Card, top: float) -> float:
        """Draw a node's state, and return its bottom."""
        lines, x = _card_lines(card), self.centres[column]
        width, height = _card_width(card), len(lines) * _LINE + 6
        self.front.append(svg.rect(x - width / 2, top, width, height, PAPER, RULE))
        for index, (text, fill) in enumerate(lines):
            y = top + 3 + index * _LINE
            if fill:
                self.front.append(svg.rect(x - width / 2 + 3, y + 0.5, width - 6, _LINE - 1, fill))
            self.front.append(svg.text(x, y + 12, text, anchor="middle"))
        return top + height


def _heading(card: Card) -> str:
    return f"{card.name} (tier {card.tier})"
