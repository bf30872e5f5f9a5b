"""What a search learns from one evaluation: the logarithm of a positive value, with its error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

Point = TypeVar("Point")


@dataclass(frozen=True)
class Sample:
    """`error` is the absolute error of the `log`.

    With `is_bound`, the value is only known to lie below exp(log). Where the function has no value,
    the `log` is NaN and the `refusal` says why.
    """

    log: float
    error: float = 0.0
    is_bound: bool = False
    refusal: str = ""

    @classmethod
    def refused(cls, why: str) -> "Sample":
        return cls(np.nan, refusal=why)

    @property
    def upper(self) -> float:
        return self.log + self.error

    @property
    def lower(self) -> float:
        return -np.inf if self.is_bound else self.log - self.error


Function: TypeAlias = Callable[[Sequence[Point], bool], list[Sample]]
"""A search calls this with several points, which can be evaluated side by side. The second argument
is True where it needs fine samples, and False where rough ones, with wider bars, will do."""
