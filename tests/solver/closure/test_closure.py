from itertools import product

import numpy as np
import pytest
from ortools.graph.python.max_flow import SimpleMaxFlow

from solver.closure import Precedence, growing_closures, maximum_closure, nested_closures
from solver.closure.lattice import list_closures
from solver.closure.pseudoflow import ROOTS_BETWEEN_CHECKS
from solver.contract import Budget


def random_graph(rng, nodes, arcs, acyclic=False):
    ends = rng.integers(0, nodes, (2, arcs))
    return Precedence.from_arcs(nodes, *rng.permutation(nodes)[np.sort(ends, axis=0) if acyclic else ends])


def is_closed(chosen, precedence):
    later, earlier = precedence.arcs()
    return not (chosen[later] & ~chosen[earlier]).any()


def value_by_max_flow(values, precedence):
    nodes, flow = np.arange(len(values)), SimpleMaxFlow()
    source, sink, gains = len(values), len(values) + 1, int(np.maximum(values, 0).sum())
    flow.add_arcs_with_capacity(*precedence.arcs(), np.full(len(precedence.needed), gains + 1))
    flow.add_arcs_with_capacity(np.full_like(nodes, source), nodes, np.maximum(values, 0))
    flow.add_arcs_with_capacity(nodes, np.full_like(nodes, sink), np.maximum(-values, 0))
    assert flow.solve(source, sink) == flow.OPTIMAL
    return gains - flow.optimal_flow()


@pytest.mark.parametrize("acyclic", [True, False])
def test_the_closure_is_worth_what_max_flow_says(acyclic):
    for seed in range(600):
        rng = np.random.default_rng(seed)
        nodes, span = int(rng.choice([1, 3, 10, 40, 400])), rng.choice([1, 4, 10**6])  # small values tie
        precedence = random_graph(rng, nodes, rng.integers(0, 4 * nodes), acyclic)
        values = rng.integers(-span, span + 1, nodes)
        closure = maximum_closure(values, precedence)
        assert is_closed(closure, precedence), seed
        assert values[closure].sum() == value_by_max_flow(values, precedence), seed


def test_a_pit_of_real_values_is_worth_what_max_flow_says():
    numbers = np.pad(np.arange(30 * 30 * 12, dtype=np.int32).reshape(30, 30, 12), 1, constant_values=-1)
    above = [numbers[i : i + 30, j : j + 30, :12].ravel() for i, j in product(range(3), repeat=2)]
    precedence = Precedence.from_table(np.stack(above, axis=1))
    cents = (100 * np.random.default_rng(0).lognormal(0, 2, precedence.nodes)).astype(int) - 800
    closure = maximum_closure(cents / 100, precedence)
    assert 0 < closure.sum() < precedence.nodes
    assert cents[closure].sum() == value_by_max_flow(cents, precedence)


def test_growing_closures_are_one_closure_of_all_the_layers():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        nodes, layers = int(rng.choice([1, 5, 60])), int(rng.integers(2, 5))
        precedence, values = random_graph(rng, nodes, 2 * nodes), rng.integers(-9, 9, (layers, nodes))
        cells = np.arange(values.size).reshape(values.shape)
        later, earlier = (cells[:, ends] for ends in precedence.arcs())
        whole = Precedence.from_arcs(values.size, np.append(later, cells[:-1]), np.append(earlier, cells[1:]))
        closures = growing_closures(values, precedence, Budget())
        assert is_closed(closures.ravel(), whole), seed
        assert values[closures].sum() == value_by_max_flow(values.ravel(), whole), seed


def test_a_long_closure_heeds_its_deadline_and_goes_on_where_it_paused():
    nodes = 4 * ROOTS_BETWEEN_CHECKS
    pairs = Precedence.from_arcs(nodes, np.arange(0, nodes, 2), np.arange(1, nodes, 2))
    values = np.tile([3, -2, 2, -3], nodes // 4)
    assert growing_closures([values], pairs, Budget.lasting(0)) is None
    assert (maximum_closure(values, pairs) == np.tile([True, True, False, False], nodes // 4)).all()


def test_nested_closures_are_those_found_one_by_one():
    factors = [0.1, 0.3, 0.5, 0.8, 1.0, 2.0]
    for seed in range(40):
        rng = np.random.default_rng(seed)
        precedence, (gains, costs) = random_graph(rng, 50, 80, acyclic=True), rng.exponential(1, (2, 50))
        first_in = nested_closures(gains, costs, factors, precedence, Budget())
        for place, factor in enumerate(factors):
            assert ((first_in <= place) == maximum_closure(factor * gains - costs, precedence)).all(), seed


@pytest.mark.parametrize("values", [[1.0], [1.0, np.nan], [1.0, np.inf]])
def test_values_that_the_kernel_cannot_take_are_refused(values):
    with pytest.raises(ValueError, match="finite value for each"):
        maximum_closure(values, Precedence.from_arcs(2, [0], [1]))


def test_the_lattice_holds_each_closure_once_with_or_without_implied_arcs():
    for seed in range(20):
        precedence = random_graph(np.random.default_rng(seed), 8, seed, acyclic=True)
        subsets = map(np.array, product((False, True), repeat=8))
        closures = sorted(np.flatnonzero(s).tolist() for s in subsets if is_closed(s, precedence))
        for graph in (precedence, precedence.reduced()):
            lattice = list_closures(graph, 1000, Budget())
            members = [sorted(lattice.members(closure)) for closure in range(lattice.closures)]
            assert sorted(members) == closures
            assert lattice.sums(np.arange(8.0)).tolist() == list(map(sum, members))


def test_a_lattice_spans_several_words_and_stops_at_its_limit():
    two_chains = Precedence.from_arcs(140, np.arange(2, 140), np.arange(138))
    assert list_closures(two_chains, 10_000, Budget()).closures == 71**2
    assert list_closures(two_chains, 5000, Budget()) is None
