"""The one way that kernels are compiled: cached on disk, free of the GIL, and unable to allocate."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    # Callers own every array, so no reference is counted in a loop, and an allocation fails to compile.
    "_nrt": False,
}
# Python never calls these, and their wrappers would take as long to compile as they do.
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_COMPILES = (b"from solver.jit import", b".register(")
_SHARED = (Path(__file__), Path(__file__).with_name("chance.py"))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if hasattr(compiled, "_cache"):  # not so under NUMBA_DISABLE_JIT
        # numba checks only the kernel's own file, so after an upgrade it would go on running the old code of
        # helpers that live in other files. Have it check the whole folder, and the helpers that all share.
        compiled._cache._cache_file._source_stamp = _digest(Path(inspect.getfile(function)).parent)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def routine(function: Function) -> Function:
    """Like `helper`, but called rather than copied into each caller: quicker to compile, if it is long."""
    return cast(Function, numba.njit(**_INNER)(function))


class Dispatched(Generic[Arguments, Returned]):
    """A helper with one body for each NamedTuple class of its first argument, chosen when compiling."""

    def __init__(self, signature: Callable[Arguments, Returned]) -> None:
        self._bodies: dict[type, Callable[..., Any]] = {}

        @functools.wraps(signature)
        def call(*arguments: Any) -> Any:
            return self._bodies[type(arguments[0])](*arguments)

        @functools.wraps(signature)
        def choose(*types: Any) -> Any:
            return self._bodies[types[0].instance_class]

        overload(call, jit_options={**_OPTIONS, "forceinline": True}, strict=False)(choose)
        self.call = cast(Callable[Arguments, Returned], call)

    def register(self, first: type) -> Callable[[Function], Function]:
        def add(body: Function) -> Function:
            self._bodies[first] = body
            return body

        return add


@contextlib.contextmanager
def on_first_compile(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell`, once, if anything within has to be compiled and not just loaded."""
    told = functools.cache(tell)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            told()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@functools.cache
def _digest(folder: Path) -> str:
    sources = sorted(path for path in folder.rglob("*.py") if any(map(path.read_bytes().count, _COMPILES)))
    return hashlib.sha256(b"".join(path.read_bytes() for path in [*_SHARED, *sources])).hexdigest()
