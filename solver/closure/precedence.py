"""Which nodes each node needs, in compressed rows."""

from graphlib import TopologicalSorter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Precedence(NamedTuple):
    """Node `i` needs the nodes `needed[first[i]:first[i + 1]]`."""

    first: NDArray[np.int64]
    needed: NDArray[np.int32]

    @classmethod
    def from_arcs(cls, nodes: int, later: ArrayLike, earlier: ArrayLike) -> Self:
        """Each of `later` needs its partner in `earlier`. Repeated arcs and loops are dropped."""
        tails, heads = np.asarray(later, np.int64), np.asarray(earlier, np.int64)
        keys = np.sort((tails * nodes + heads)[tails != heads])
        tails, heads = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(nodes, 1))
        return cls(np.searchsorted(tails, np.arange(nodes + 1)).astype(np.int64), heads.astype(np.int32))

    @classmethod
    def from_table(cls, table: NDArray[np.int32]) -> Self:
        """Row `i` lists what node `i` needs, padded anywhere with -1."""
        present = table >= 0
        return cls(np.append(0, present.sum(axis=1).cumsum()).astype(np.int64), table[present])

    @property
    def nodes(self) -> int:
        return len(self.first) - 1

    def of(self, node: int) -> list[int]:
        return list(self.needed[self.first[node] : self.first[node + 1]].tolist())

    def arcs(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The later and the earlier end of each arc."""
        return np.repeat(np.arange(self.nodes, dtype=np.int32), np.diff(self.first)), self.needed

    def reversed(self) -> "Precedence":
        later, earlier = self.arcs()
        return Precedence.from_arcs(self.nodes, earlier, later)

    def with_arcs(self, later: NDArray[np.int64], earlier: NDArray[np.int32]) -> "Precedence":
        """Much quicker than `from_arcs` for a few more, which must be new."""
        order = np.argsort(later, kind="stable")
        added = np.append(0, np.bincount(later, minlength=self.nodes).cumsum())
        return Precedence(
            self.first + added, np.insert(self.needed, self.first[later[order]], earlier[order])
        )

    def among(self, chosen: NDArray[np.bool_]) -> "Precedence":
        """The arcs between the chosen nodes, which are numbered anew in their order."""
        counts = np.diff(self.first)
        needed = self.needed[np.repeat(chosen, counts)]
        kept = chosen[needed]
        first = np.append(0, kept.cumsum())[np.append(0, counts[chosen].cumsum())]
        return Precedence(first, (chosen.cumsum(dtype=np.int32) - 1)[needed[kept]])

    def order(self) -> list[int]:
        """All nodes, each after those that it needs. Raises `graphlib.CycleError` if that cannot be."""
        return list(TopologicalSorter({node: self.of(node) for node in range(self.nodes)}).static_order())

    def cones(self) -> NDArray[np.bool_]:
        """Row `i` marks all that node `i` needs, directly or not. It is square, so only for small graphs."""
        cones = np.zeros((self.nodes, self.nodes), np.bool_)
        for node in self.order():
            cones[node] = cones[self.of(node)].any(axis=0)
            cones[node, self.of(node)] = True
        return cones

    def reduced(self) -> "Precedence":
        """Without the arcs that others imply. Only for small graphs."""
        cones = self.cones()
        direct = [~np.any(cones[np.ix_(needs, needs)], axis=0) for needs in map(self.of, range(self.nodes))]
        keep = np.concatenate([np.zeros(0, np.bool_), *direct])
        later, earlier = self.arcs()
        return Precedence.from_arcs(self.nodes, later[keep], earlier[keep])
