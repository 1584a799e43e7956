"""What becomes of bad input, and of what is only worth a word."""

from collections.abc import Callable

from handoff._display.text import plural
from handoff._errors import Error

_DESCRIBED = 10
_LISTED = 100


class EventError(Error, ValueError):
    """The input is not text in an encoding that is understood, or a line is not an event."""


class Report:
    """By default the first bad line is an error. With `skip_bad` each is counted and passed over.

    Attributes:
        unit: What the numbers of events count. A reader may change it before its first event.
    """

    def __init__(
        self, *, skip_bad: bool = False, warn: Callable[[str], object] = len, unit: str = "line"
    ) -> None:
        self.unit = unit
        self.skipped = 0
        self._skip_bad = skip_bad
        self._warn = warn
        self._topics: set[str] = set()
        self._numbers: list[int] = []

    def bad(self, number: int, message: str) -> None:
        """`message` names the place too."""
        if not self._skip_bad:
            raise EventError(message)
        self.skipped += 1
        if self.skipped <= _DESCRIBED:
            self._warn(f"skipped {message}")
        if self.skipped <= _LISTED:
            self._numbers.append(number)

    def note(self, topic: str, message: str) -> None:
        """Warn, but only once about each topic."""
        if topic not in self._topics:
            self._topics.add(topic)
            self._warn(message)

    def finish(self) -> None:
        """Say how many were skipped, and where."""
        if self.skipped:
            places = ", ".join(map(str, sorted(self._numbers)))
            more = f" and {self.skipped - _LISTED:,} more" * (self.skipped > _LISTED)
            self._warn(f"skipped {plural(self.skipped, f'bad {self.unit}')}: {places}{more}")
