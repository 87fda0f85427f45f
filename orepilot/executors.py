"""The choice of where independent solves run."""

import contextlib
import importlib.util
from collections.abc import Callable

from formats.errors import InputError
from solver.executor import LOCAL, Executor

Opened = contextlib.AbstractContextManager[Executor]


def open_executor(
    scheduler: str | None, local: Callable[[], Opened] = lambda: contextlib.nullcontext(LOCAL)
) -> Opened:
    """The Dask cluster whose scheduler has this address, or with none, this machine's cores."""
    if scheduler is None:
        return local()
    if importlib.util.find_spec("distributed") is None:
        raise InputError(scheduler, 'a scheduler needs the dask extra: in a clone, pip install ".[dask]"')
    from orepilot import dask_executor

    return dask_executor.connect(scheduler)
