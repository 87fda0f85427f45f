"""Two things at once, for kernels that release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_CORES = os.cpu_count() or 1


class Pair:
    """Starts its second thread when first needed. Unless `shared`, it does one thing after the other."""

    def __init__(self, shared: bool = True) -> None:
        self._shared = shared and _CORES > 1
        self._pool: ThreadPoolExecutor | None = None

    def run(self, here: Callable[[], None], there: Callable[[], None]) -> None:
        if not self._shared:
            here()
            there()
            return
        self._pool = self._pool or ThreadPoolExecutor(1, "solver")
        other = self._pool.submit(there)
        try:
            here()
        finally:
            other.result()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
