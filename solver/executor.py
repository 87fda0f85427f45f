"""Where independent solves run: conveyor lines, cave directions, simulations, shifts."""

import contextlib
import math
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import replace
from functools import partial
from typing import TypeVar

from solver.contract import Budget

Problem = TypeVar("Problem")
Answer = TypeVar("Answer")

MOST_SLOTS = 8
"""Each solve holds its own copy of a model, and a process some 200 MB of libraries besides."""


def local_cores() -> int:
    """Those that this process may use, which under a container or `taskset` are not all of them."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    return min(len(allowed), MOST_SLOTS)


class Executor:
    """A thread for each core, which suits kernels and isolated MILPs, since neither holds the GIL.

    Other executors send the work away, and may run it twice. So what is given to any of them is a function
    of a module, or a `partial` of one, that changes none of its arguments; and arguments and answers pickle.
    """

    def __init__(self, slots: int | None = None) -> None:
        self.slots = slots or local_cores()

    def prepare(self, warm_up: Callable[[], None]) -> None:
        """Run this wherever solves will run, so that loading and compiling take nothing from a time limit."""
        warm_up()

    def solve_each(
        self,
        solve: Callable[[Problem, Budget], Answer],
        problems: Sequence[Problem],
        budget: Budget,
        finished: Callable[[int, Answer], None] | None = None,
    ) -> list[Answer]:
        """Solve them all within one budget, and give the answers in order.

        Each solve has the whole work limit, gap and seed, and a fair share of the time: what an early one
        leaves goes to the later ones. Every problem is begun, even with no time left. `finished` is told the
        place and the answer of each, on the caller's thread; the solves themselves tell no progress.
        """

        def calls() -> Iterator[Callable[[], Answer]]:
            for place, problem in enumerate(problems):
                rounds = math.ceil((len(problems) - place) / self.slots)
                yield self._with_budget(solve, problem, replace(budget.share(1 / rounds), progress=None))

        return self._run(calls(), finished)

    def run_each(
        self, calls: Sequence[Callable[[], Answer]], finished: Callable[[int, Answer], None] | None = None
    ) -> list[Answer]:
        """Like `solve_each`, for work that has no budget."""
        return self._run(iter(calls), finished)

    def _run(
        self, calls: Iterator[Callable[[], Answer]], finished: Callable[[int, Answer], None] | None
    ) -> list[Answer]:
        answers: dict[int, Answer] = {}
        running: dict[futures.Future[Answer], int] = {}
        with futures.ThreadPoolExecutor(self.slots, "solve") as pool:
            while True:
                while len(running) < self.slots and (call := next(calls, None)):
                    running[pool.submit(self._perform, call)] = len(answers) + len(running)
                if not running:
                    return [answers[place] for place in sorted(answers)]
                for done in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    place = running.pop(done)
                    answers[place] = done.result()
                    if finished:
                        finished(place, answers[place])

    def _perform(self, call: Callable[[], Answer]) -> Answer:
        """On one of `slots` threads, which other executors only wait on."""
        return call()

    def _with_budget(
        self, solve: Callable[[Problem, Budget], Answer], problem: Problem, budget: Budget
    ) -> Callable[[], Answer]:
        return partial(solve, problem, budget)


LOCAL = Executor()


class _Processes(Executor):
    def __init__(self, pool: futures.Executor, slots: int) -> None:
        super().__init__(slots)
        self._processes = pool

    def _perform(self, call: Callable[[], Answer]) -> Answer:
        return self._processes.submit(call).result()


@contextlib.contextmanager
def local_processes(slots: int | None = None) -> Iterator[Executor]:
    """A process for each core, for `run_each` on work that is mostly Python."""
    slots = slots or local_cores()
    with futures.ProcessPoolExecutor(
        slots,
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),  # Ctrl-C is the parent's to handle
    ) as pool:
        yield _Processes(pool, slots)
