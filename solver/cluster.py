"""Agglomerative clustering of neighbours into connected groups, within limits on their size."""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import Generic, TypeVar

Summary = TypeVar("Summary")


def agglomerate(
    items: Sequence[Summary],
    neighbours: Sequence[Sequence[int]],
    join: Callable[[Summary, Summary], Summary],
    unlikeness: Callable[[Summary], float],
    sizes: tuple[int, int],
    preferred: int = 0,
) -> list[list[int]]:
    """Group the items' numbers, always merging the two neighbouring groups whose union is most alike.

    `join` summarises a union from its parts, and `unlikeness` scores a summary. No group is larger than
    `sizes` allows. One is smaller only if no neighbour can take it in or pass an item on to it. Where there
    is a choice, groups are made no smaller than `preferred`.
    """
    groups = _Groups(items, neighbours, join, unlikeness, most=sizes[1])
    groups.merge_most_alike()
    if preferred > sizes[0]:
        groups.mend_smaller_than(preferred)
    groups.mend_smaller_than(sizes[0])
    return sorted(sorted(members) for members in groups.members.values())


class _Groups(Generic[Summary]):
    def __init__(
        self,
        items: Sequence[Summary],
        neighbours: Sequence[Sequence[int]],
        join: Callable[[Summary, Summary], Summary],
        unlikeness: Callable[[Summary], float],
        most: int,
    ) -> None:
        self._items, self._neighbours, self._join, self._unlikeness = items, neighbours, join, unlikeness
        self._fewest, self._most = 1, most
        self._group_of = list(range(len(items)))
        self.members = {item: {item} for item in range(len(items))}

    def merge_most_alike(self) -> None:
        summaries, new = dict(enumerate(self._items)), len(self._items)

        def offers(group: int) -> Iterator[tuple[float, int, int]]:
            for other in self._beside(group):
                if other < group and len(self.members[group]) + len(self.members[other]) <= self._most:
                    yield self._unlikeness(self._join(summaries[group], summaries[other])), group, other

        waiting = sorted(offer for group in self.members for offer in offers(group))
        while waiting:
            _, one, other = heapq.heappop(waiting)
            if one in self.members and other in self.members:
                self.members[new], summaries[new] = set(), self._join(summaries[one], summaries[other])
                for item in [*self.members[one], *self.members[other]]:
                    self._hand(item, new)
                for offer in offers(new):
                    heapq.heappush(waiting, offer)
                new += 1

    def mend_smaller_than(self, fewest: int) -> None:
        """Share out a small group if the others have room for it, and otherwise fill it up from them."""
        self._fewest = fewest
        for group in sorted(self.members, key=lambda group: len(self.members[group])):
            if len(self.members[group]) >= self._fewest:
                continue
            connected = self._connected(group)
            if sum(len(self.members[other]) for other in connected) < self._fewest * len(connected):
                self._share_out(group)
            while 0 < len(self.members.get(group, ())) < self._fewest and self._relay(group, inward=True):
                pass
            if 0 < len(self.members.get(group, ())) < self._fewest:
                self._share_out(group)

    def _share_out(self, group: int) -> None:
        while group in self.members and self._relay(group, inward=False):
            pass

    def _relay(self, group: int, inward: bool) -> bool:
        """Pass one item along a chain, from the nearest group with one to spare or to one with room."""
        barred: set[tuple[int, int]] = set()
        while chain := self._chain(group, inward, barred):
            handed = []
            for giver, taker in pairwise(chain):
                if (item := self._best_gift(giver, taker)) is None:
                    barred.add((taker, giver) if inward else (giver, taker))
                    break
                self._hand(item, taker)
                handed.append((item, giver))
            else:
                return True
            for item, giver in reversed(handed):
                self._hand(item, giver)
        return False

    def _chain(self, group: int, inward: bool, barred: set[tuple[int, int]]) -> list[int]:
        """From the first giver to the last taker."""
        chains, waiting = {group: [group]}, deque([group])
        while waiting:
            here = waiting.popleft()
            size = len(self.members[here])
            if here != group and (size > self._fewest if inward else size < self._most):
                return chains[here][::-1] if inward else chains[here]
            for other in sorted(self._beside(here) - chains.keys()):
                if (here, other) not in barred:
                    chains[other] = [*chains[here], other]
                    waiting.append(other)
        return []

    def _best_gift(self, giver: int, taker: int) -> int | None:
        """The item that suits the taker best, of those that touch it and leave the giver in one piece."""
        own = self.members[giver]
        touching = own & {other for item in self.members[taker] for other in self._neighbours[item]}
        summary = reduce(self._join, (self._items[item] for item in sorted(self.members[taker])))

        def misfit(item: int) -> tuple[float, int, int]:
            kin = len(own.intersection(self._neighbours[item]))
            return self._unlikeness(self._join(summary, self._items[item])), kin, item

        return next((item for item in sorted(touching, key=misfit) if self._is_whole(own - {item})), None)

    def _hand(self, item: int, group: int) -> None:
        old, self._group_of[item] = self._group_of[item], group
        self.members.setdefault(group, set()).add(item)
        self.members[old].remove(item)
        if not self.members[old]:
            del self.members[old]

    def _beside(self, group: int) -> set[int]:
        touching = {self._group_of[other] for item in self.members[group] for other in self._neighbours[item]}
        return touching - {group}

    def _connected(self, group: int) -> set[int]:
        return _reach(group, self._beside)

    def _is_whole(self, items: set[int]) -> bool:
        return not items or items == _reach(min(items), lambda at: items.intersection(self._neighbours[at]))


def _reach(start: int, onward: Callable[[int], Iterable[int]]) -> set[int]:
    found, waiting = {start}, [start]
    while waiting:
        new = set(onward(waiting.pop())) - found
        found |= new
        waiting += new
    return found
