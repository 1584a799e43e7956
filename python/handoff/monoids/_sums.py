"""Exact sums: of floats, of their squares, and of the cells of an array."""

import importlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from handoff.monoids._base import TallyMonoid

__all__ = ["Counts", "FloatSum", "MeanVariance", "Moments"]


class FloatSum(TallyMonoid[float, float]):
    """The exact sum of finite numbers, in any order. It reads as the float that `math.fsum` gives.

    As there, an int, a Decimal or a Fraction first becomes the nearest float. To read a sum that is
    too large for a float is a `CountOverflow`, until other terms bring it back.
    """

    def __init__(self) -> None:
        super().__init__("floatsum")


@dataclass(frozen=True)
class MeanVariance:
    """What `Moments` reads: the mean and the population's variance, or None of nothing."""

    count: int
    mean: float | None
    variance: float | None

    @property
    def std(self) -> float | None:
        """The standard deviation of the population."""
        return None if self.variance is None else math.sqrt(self.variance)

    @property
    def sample_variance(self) -> float | None:
        """The variance over ``count - 1``, as pandas gives it; None of fewer than two numbers."""
        if self.variance is None or self.count < 2:
            return None
        return self.variance * (self.count / (self.count - 1))


class Moments(TallyMonoid[float, MeanVariance]):
    """The count, mean and variance of finite numbers, each rounded once, as a `MeanVariance`.

    Floats and ints of up to 64 bits are taken exactly. Any other number first becomes the nearest
    float.
    """

    def __init__(self) -> None:
        super().__init__("moments")


def _index(text: str) -> tuple[int, ...]:
    """JSON's keys are text, such as "3" or "1,2"."""
    return tuple(int(number) for number in text.split(","))


class Counts(TallyMonoid[Any, Any]):
    """An array of counts with a fixed `shape`, such as a heat map or a confusion matrix.

    An observation is an index (an int, or a tuple of them), a dict of index to how often it was
    seen, or an array or nested lists of that shape. It reads as a NumPy array of ``uint64``, or as
    nested lists where NumPy is not installed.
    """

    _json_key = staticmethod(_index)  # type: ignore[assignment]

    def __init__(self, shape: int | Iterable[int]) -> None:
        super().__init__("counts", shape=shape if isinstance(shape, Iterable) else [shape])
        self._args = (tuple(self._kwargs.pop("shape")),)  # it prints without the keyword

    @staticmethod
    def _finish_read(counts: list[Any], parameters: dict[str, Any]) -> Any:
        shape = parameters["shape"]
        try:
            numpy = importlib.import_module("numpy")
        except ImportError:
            for length in reversed(shape[1:]):
                counts = [counts[i : i + length] for i in range(0, len(counts), length)]
            return counts
        return numpy.array(counts, dtype=numpy.uint64).reshape(shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return tuple(self._args[0])
