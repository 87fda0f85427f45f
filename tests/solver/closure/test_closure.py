from itertools import product
from pathlib import Path

import numpy as np
import pytest
from ortools.graph.python.max_flow import SimpleMaxFlow

from solver.closure import Precedence, maximum_closure
from solver.closure.lattice import list_closures
from solver.contract import Budget

MINELIB = Path(__file__).parents[4] / "shared" / "data" / "minelib"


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


@pytest.mark.skipif(not MINELIB.is_dir(), reason="MineLib is not beside this clone")
@pytest.mark.parametrize(("name", "published"), [("newman1", 26_086_899), ("marvin", 1_415_655_436)])
def test_published_ultimate_pits(name, published):
    rows = [list(map(int, line.split())) for line in (MINELIB / f"{name}.prec").read_text().splitlines()]
    arcs = np.array([(row[0], needed) for row in rows for needed in row[2:]]).T
    lines = (MINELIB / f"{name}.upit").read_text().splitlines()
    values = np.array([float(line.split()[1]) for line in lines if line[:1].isdigit()])
    assert round(values[maximum_closure(values, Precedence.from_arcs(len(values), *arcs))].sum()) == published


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
