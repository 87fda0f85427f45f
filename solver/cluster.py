"""Agglomerative clustering of neighbours into connected groups, within limits on their size."""

import heapq
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import islice, pairwise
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
            connected = list(_reach(group, self._beside))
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
        """Pass items along a chain, from the nearest group with some to spare or to one with room."""
        barred: set[tuple[int, int]] = set()
        while chain := self._chain(group, inward, barred):
            first, last = len(self.members[chain[0]]), len(self.members[chain[-1]])
            count = (
                min(first - self._fewest, self._fewest - last) if inward else min(first, self._most - last)
            )
            stuck = self._pass_along(chain, count)
            if stuck and count > 1:
                stuck = self._pass_along(chain, 1)
            if not stuck:
                return True
            barred.add((stuck[1], stuck[0]) if inward else stuck)
        return False

    def _pass_along(self, chain: list[int], count: int) -> tuple[int, int] | None:
        """If a giver cannot part with so many, undo everything and give that giver and its taker."""
        handed: list[tuple[int, int]] = []
        for hop, (giver, taker) in enumerate(pairwise(chain), 1):
            while len(handed) < hop * count:
                gifts = list(islice(self._give(giver, taker), hop * count - len(handed)))
                if not gifts:
                    for item, owner in reversed(handed):
                        self._hand(item, owner)
                    return giver, taker
                handed += [(item, giver) for item in gifts]
        return None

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

    def _give(self, giver: int, taker: int) -> Iterator[int]:
        """Hand over the items that touch the taker, best suited first, while the giver stays in one piece."""
        own = self.members[giver]
        touching = own & {other for item in self.members[taker] for other in self._neighbours[item]}
        summary = reduce(self._join, (self._items[item] for item in sorted(self.members[taker])))

        def misfit(item: int) -> tuple[float, int, int]:
            kin = len(own.intersection(self._neighbours[item]))
            return self._unlikeness(self._join(summary, self._items[item])), kin, item

        for item in sorted(touching, key=misfit):
            if self._can_spare(own, item):
                self._hand(item, taker)
                yield item

    def _can_spare(self, items: set[int], spared: int) -> bool:
        """Its neighbours can still reach each other."""
        apart = items.intersection(self._neighbours[spared])
        found = _reach(
            min(apart, default=spared), lambda at: items.intersection(self._neighbours[at]) - {spared}
        )
        for item in found:
            apart.discard(item)
            if not apart:
                return True
        return False

    def _hand(self, item: int, group: int) -> None:
        old, self._group_of[item] = self._group_of[item], group
        self.members.setdefault(group, set()).add(item)
        self.members[old].remove(item)
        if not self.members[old]:
            del self.members[old]

    def _beside(self, group: int) -> set[int]:
        touching = {self._group_of[other] for item in self.members[group] for other in self._neighbours[item]}
        return touching - {group}


def _reach(start: int, onward: Callable[[int], set[int]]) -> Iterator[int]:
    """Nearest first."""
    found, waiting = {start}, deque([start])
    while waiting:
        yield (here := waiting.popleft())
        new = onward(here) - found
        found |= new
        waiting += new
