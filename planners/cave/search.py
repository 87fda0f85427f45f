"""One direction, planned in steps that each take its standing and give a better one."""

import itertools
import math
from dataclasses import replace

import numpy as np

from planners.cave import conflict, starts
from planners.cave.anneal import FIRM, SUPPLE, anneal
from planners.cave.branching import Tree, explore
from planners.cave.case import MOST_MILP_CELLS
from planners.cave.footprint import Wholes
from planners.cave.model import Formulation
from planners.cave.problem import Span, lives_of
from planners.cave.relaxation import first_node
from planners.cave.settle import settle
from planners.cave.spans import Options, opening_span
from planners.cave.standing import Standing
from solver.contract import Budget, Status

FIRST_SWEEPS = (30, 200)
SWEEPS = 600
TRIALS, NODES = 150, 100
"""Of prices and of the MILP. Each round doubles them, and the number of annealing runs."""
STALL = 0.03
"""A round that closes less than this share of the gap has stalled."""
TINY_CELLS = 150
"""Up to this size the MILP is quick, and so is asked for the very best plan whatever the gap."""
ROUNDS_BEFORE_MILP, CLUSTER_ROUNDS = 2, 4

_OPEN = (Status.FEASIBLE, Status.UNKNOWN)


def first_plan(standing: Standing, budget: Budget) -> Standing:
    """Construct a plan with no regard to value, so that there is one however short the time."""
    problem = standing.problem
    if budget.remaining_s == 0:
        return standing
    options = Options.of(problem)
    if (span := options.narrowed(problem, opening_span(problem))) is None:
        return standing.with_bound(-math.inf)
    standing = replace(standing, span=span, tree=Tree([first_node(problem, span)]))
    start = starts.constructed(problem, options, span)
    for sweeps in FIRST_SWEEPS:
        if (draws := anneal(problem.without_value(), span, start, sweeps, budget)) is not None:
            return standing.with_plan(draws)
    return standing


def search_round(standing: Standing, budget: Budget) -> Standing:
    """Tighten the bound, and anneal from where that led. The first round only prices the root."""
    if standing.span is None or budget.remaining_s == 0:
        return standing
    before, problem, effort = standing, standing.problem, 2**standing.rounds
    options = Options.of(problem)
    standing = _explored(standing, options, TRIALS * effort if standing.rounds else 1, budget.share(0.6))
    standing = _annealed(standing, options, max(effort, 2), budget)
    if problem.cells <= TINY_CELLS:
        standing = _by_milp(standing, replace(budget, work=10 * NODES * effort, gap=0.0))
    elif problem.cells <= MOST_MILP_CELLS and _is_stuck(standing):
        standing = _by_milp(standing, replace(budget, work=NODES * effort, gap=standing.gap))
    stalls = standing.stalls + 1 if _has_stalled(before, standing) else 0
    return replace(standing, rounds=standing.rounds + 1, stalls=stalls)


def milp_alone(standing: Standing, budget: Budget) -> Standing:
    return _by_milp(standing, replace(budget, gap=standing.gap))


def by_clusters(cluster: Wholes, standing: Standing, budget: Budget) -> Standing:
    """Plan the clusters, and then the drawpoints as near to their clusters' openings as the limits allow.

    If that gives no plan, the standing is left to the search.
    """
    if standing.span is None or standing.clusters is None or budget.remaining_s == 0:
        return standing
    problem, span, part = standing.problem, standing.span, budget.share(0.4)
    clusters = first_plan(standing.clusters, part)
    for _ in range(min(budget.work or CLUSTER_ROUNDS, CLUSTER_ROUNDS)):
        clusters = clusters if clusters.done else search_round(clusters, part)
    options = Options.of(problem)
    standing = _explored(replace(standing, clusters=clusters), options, 1, budget.share(0.5))
    if clusters.draws is None or standing.status is Status.INFEASIBLE:
        return standing
    wished = lives_of(clusters.draws).opens[cluster]
    opens = starts.held_to(problem, options, span, wished)
    start = starts.priced(problem, opens, next(iter(standing.guides), first_node(problem, span)))
    for leeway in (1, 2, 4, len(problem.discount)):
        near = Span((wished - leeway).clip(span.earliest, opens), (wished + leeway).clip(opens, span.latest))
        if (draws := anneal(problem, near, start, 2 * SWEEPS, budget)) is not None:
            off = int(np.abs(lives_of(draws).opens - wished).max())
            return replace(standing, draws=draws, periods_off_clusters=off)
    return standing


def explained(standing: Standing, budget: Budget) -> Standing:
    return replace(standing, conflict=tuple(conflict.explain(standing.problem, standing.direction, budget)))


def _explored(standing: Standing, options: Options, trials: int, budget: Budget) -> Standing:
    problem = standing.problem
    if standing.rounds == 0 and standing.draws is None and conflict.ruled_out(problem, budget.share(0.5)):
        return standing.with_bound(-math.inf)
    tree, ends = explore(problem, options, standing.tree, standing.goal, trials, budget)
    return replace(standing, tree=tree, guides=tuple(ends) or standing.guides).with_bound(tree.bound)


def _annealed(standing: Standing, options: Options, runs: int, budget: Budget) -> Standing:
    """Short runs from several starts find more than one long run."""
    problem, seeds = standing.problem, np.random.default_rng([budget.seed, standing.rounds])
    tries = itertools.cycle(itertools.product(standing.guides, (FIRM, SUPPLE)))
    for run, (guide, temper) in enumerate(itertools.islice(tries, runs)):
        if standing.span is None or budget.remaining_s == 0 or (standing.is_close_enough and run >= 2):
            break
        start, own = starts.rounded(problem, options, guide), replace(budget, seed=int(seeds.integers(2**31)))
        standing = standing.with_plan(anneal(problem, standing.span, start, SWEEPS, own, temper))
    return standing


def _by_milp(standing: Standing, budget: Budget) -> Standing:
    problem = standing.problem
    if standing.span is None or standing.status not in _OPEN or budget.remaining_s == 0:
        return standing
    formulation = Formulation(problem, Options.of(problem), standing.span, budget.share(0.5))
    if not formulation.is_built:
        return standing
    hint = None if standing.draws is None else formulation.hint(standing.draws)
    result = formulation.model.solve(budget.share(0.95), hint=hint, isolated=True)
    if result.status is Status.INFEASIBLE:
        return standing if hint else standing.with_bound(-math.inf)
    if result.solution is not None:
        standing = standing.with_plan(settle(problem, formulation.draws(result.solution), Budget()))
    return standing if result.bound is None else standing.with_bound(-result.bound * formulation.money)


def _is_stuck(standing: Standing) -> bool:
    """With no plan yet, or with a gap that no branch on openings can close."""
    if standing.draws is None:
        return standing.rounds >= ROUNDS_BEFORE_MILP
    return standing.stalls > 0 and standing.tree.stuck >= standing.tree.bound and not standing.is_close_enough


def _has_stalled(before: Standing, after: Standing) -> bool:
    if before.npv is None or after.npv is None:
        return False
    return after.bound - after.npv > (1 - STALL) * (before.bound - before.npv)
