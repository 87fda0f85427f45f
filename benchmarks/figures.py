"""Measured figures, printed beside their targets."""

import math
from collections.abc import Iterable
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        value = f"{self.value:,}" if isinstance(self.value, int) else f"{self.value:.3f}"
        limits = {"at least": self.at_least, "at most": self.at_most}
        target = ", ".join(f"{words} {limit:,g}" for words, limit in limits.items() if math.isfinite(limit))
        verdict = "" if not target else "met" if self.met else "MISSED"
        return f"{self.name:<62}{value:>10}  {target:<18}{verdict}".rstrip()


def report(figures: Iterable[Figure]) -> None:
    """Print each as it comes, and exit with 1 if a target is missed."""
    met = True
    for figure in figures:
        print(figure, flush=True)
        met &= figure.met
    if not met:
        raise SystemExit(1)
