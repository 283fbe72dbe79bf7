"""The root's side of a repair: which fragments are joined, which are closed, and what to ask for next."""

import numpy as np

from mpcmpi.arrays import sort_order, sort_order_by, starts_of_runs
from mpcmpi.forest.euler import NO_EDGES
from mpcmpi.kernels.contraction import Contraction, sum_tallies
from mpcmpi.kernels.records import NO_LIMIT, SKETCHED_VOLUME, edge_keys, pairs
from mpcmpi.mpc import join
from mpcmpi.updates import Array

# What a group of fragments is asked for.
NOTHING, LISTS, SKETCH = 0, 1, 2

# Lists are sent whole up to about the bytes that the fragments' sketches would take.
_ARCS_PER_FRAGMENT = 64
_ARCS_ALWAYS_SENT = 16384


def largest_of_each_origin(origins: Array, sizes: Array) -> Array:
    """The index of the largest among each run of equal origins."""
    ranked = pairs(sizes, np.arange(len(sizes)))
    return (np.maximum.reduceat(ranked, np.flatnonzero(starts_of_runs(origins))) & 0xFFFFFFFF).astype(np.intp)


def lightest_first(edges: Array) -> Array:
    return sort_order_by(edges["weight"].copy(), edge_keys(edges))


class Search:
    """Groups of fragments, each named by one of its fragments.

    A group is closed only when the zero test says that no edge leaves it. A weighted edge is taken only if it
    is within the limit of one of its groups: no edge of a lighter class can then leave that group unseen.
    """

    def __init__(self, fragments: Array, tallies: Array, weighted: bool) -> None:
        self._origins, self._weighted = fragments["origin"], weighted
        self._contraction = Contraction(fragments["length"])
        self._tallies = sum_tallies(tallies, tallies["key"].astype(np.int32), len(fragments))
        self._links = [NO_EDGES]
        self.limits = self._tallies["limit"].copy()

    def links(self) -> Array:
        return join(self._links)

    def join(self, edges: Array, sources: Array, targets: Array) -> int:
        """Takes those of these edges between fragments that join groups, and says how many did."""
        if self._weighted:
            order, limits = lightest_first(edges), self.limits
        else:  # a weight only says which edges to prefer
            order, limits = np.argsort(edges["weight"].astype(np.uint8), kind="stable"), None
        self._links.append(self._contraction.links(edges, sources, targets, order, limits))
        return len(self._links[-1])

    def next_tasks(self) -> tuple[Array, Array]:
        """Each fragment's group, and each group's task; both empty once every group is closed."""
        groups, sizes = self._contraction.groups()
        totals = sum_tallies(self._tallies, groups, len(groups))
        asked = np.flatnonzero(totals["fingerprint"])
        if not len(asked):
            return groups[:0], np.empty(0, np.uint8)
        # A tree's cuts sum to zero, so its largest open group closes when the others do.
        asked = np.delete(asked, largest_of_each_origin(self._origins.take(asked), sizes.take(asked)))
        asked = asked.take(sort_order(totals["volume"].take(asked)))
        budget = min(_ARCS_ALWAYS_SENT + _ARCS_PER_FRAGMENT * len(groups), SKETCHED_VOLUME - 1)
        affordable = np.cumsum(np.minimum(totals["volume"].take(asked), budget + 1)) <= budget
        tasks = np.full(len(groups), NOTHING, np.uint8)
        tasks[asked] = np.where(affordable, LISTS, SKETCH)
        self.limits = np.where(tasks == LISTS, np.uint64(NO_LIMIT), np.uint64(0))
        return groups, tasks
