"""How a subcommand ends."""

import contextlib
from collections.abc import Iterator

from handoff import Error

SUCCESS = 0
FAILURE = 1
USAGE = 2
# What a shell reports for a process that a signal has ended: this plus its number.
SIGNALLED = 128
INTERRUPTED = SIGNALLED + 2
BROKEN_PIPE = SIGNALLED + 13


class UsageError(Exception):
    """The arguments parse, but ask for something that cannot be done."""


@contextlib.contextmanager
def wrong_usage() -> Iterator[None]:
    """Report the library's complaints about arguments as wrong usage."""
    try:
        yield
    except Error:
        raise
    except (TypeError, ValueError, OverflowError, ImportError) as error:
        raise UsageError(error) from error
