"""Rows of figures, their targets, and the Markdown that shows them."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Samples = Sequence[float]

_SCALES = {
    "s": [(1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")],
    "B": [(2**30, "GiB"), (2**20, "MiB"), (1, "B")],
    "/s": [(1e6, "million/s"), (1, "/s")],
}


def quantity(value: float, unit: str) -> str:
    """Three significant digits, in the largest scale that the value fills."""
    scales = _SCALES[unit]
    size, name = next((scale for scale in scales if value >= scale[0]), scales[-1])
    rounded = float(f"{value / size:.3g}")
    return f"{rounded:,g} {name}".replace(" /", "/")


def summary(samples: Samples, unit: str) -> str:
    """The median, and half the range as a share of it."""
    median = statistics.median(samples)
    if min(samples) == max(samples):
        return quantity(median, unit)
    return f"{quantity(median, unit)} ±{(max(samples) - min(samples)) / 2 / median:.0%}"


@dataclass(frozen=True)
class Row:
    work: str
    unit: str  # "s", "B" or "/s"
    ours: Samples
    beside: str = ""
    theirs: Samples = ()
    target: "Target | None" = None

    @property
    def cost(self) -> float:
        """How many times the other side's time ours takes, by the medians."""
        ratio = statistics.median(self.ours) / statistics.median(self.theirs)
        return 1 / ratio if self.unit == "/s" else ratio

    @property
    def missed(self) -> bool:
        return self.target is not None and not self.target.met(self)

    def cells(self) -> list[str]:
        beside = f"{self.beside}: {summary(self.theirs, self.unit)}" if self.theirs else ""
        ratio = (self.target.ratio if self.target else _speed)(self) if self.theirs else ""
        verdict = "**missed**" if self.missed else "met"
        target = f"{self.target.text(self)}: {verdict}" if self.target else ""
        return [self.work, summary(self.ours, self.unit), beside, ratio, target]


def _speed(row: Row) -> str:
    return f"{1 / row.cost:,.2f}× as fast"


@dataclass(frozen=True)
class Target:
    text: Callable[[Row], str]
    met: Callable[[Row], bool]
    ratio: Callable[[Row], str] = _speed


def times_as_fast(factor: float) -> Target:
    return Target(lambda _: f"at least {factor:g}×", lambda row: 1 / row.cost >= factor)


def times_the_time(factor: float) -> Target:
    return _at_most_times(factor, "time")


def times_the_memory(factor: float) -> Target:
    return _at_most_times(factor, "memory")


def _at_most_times(factor: float, what: str) -> Target:
    return Target(
        lambda _: f"at most {factor:g}×",
        lambda row: row.cost <= factor,
        lambda row: f"{row.cost:.2f}× the {what}",
    )


def at_most(limit: float) -> Target:
    return Target(
        lambda row: f"at most {quantity(limit, row.unit)}",
        lambda row: statistics.median(row.ours) <= limit,
    )


def line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def markdown(rows: Sequence[Row]) -> str:
    head = [line(["Work", "handoff", "Beside", "Ratio", "Target"]), "|---" * 5 + "|"]
    return "\n".join(head + [line(row.cells()) for row in rows])
