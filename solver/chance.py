"""Random numbers for kernels, by Marsaglia's xorshift. Unlike numba's, the state is the caller's own."""

import numpy as np
from numpy.typing import NDArray

from solver.jit import helper

Chance = NDArray[np.uint64]


def seeded(*seeds: int) -> Chance:
    return np.random.SeedSequence([abs(seed) for seed in seeds]).generate_state(1, np.uint64) | np.uint64(1)


@helper
def below(chance: Chance, count: int) -> int:
    """A whole number from 0 up to `count`, without it."""
    bits = chance[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    chance[0] = bits
    return int(np.int64((bits >> np.uint64(33)) * np.uint64(count) >> np.uint64(31)))


@helper
def uniform(chance: Chance) -> float:
    """Between 0 and 1, and never either."""
    return (below(chance, 2**30) + 0.5) / 2**30
