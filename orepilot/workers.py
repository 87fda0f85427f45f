"""Where independent solves run."""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor

MOST_WORKERS = 8
"""Each holds its own copy of the libraries, some 200 MB."""


@contextlib.contextmanager
def local_workers(count: int | None = None) -> Iterator[Executor]:
    """A process for each core. On leaving, jobs not yet begun are dropped."""
    pool = ProcessPoolExecutor(
        count or min(os.cpu_count() or 1, MOST_WORKERS),
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),  # Ctrl-C is the parent's to handle
    )
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
