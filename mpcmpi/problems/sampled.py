"""An O(alpha)-approximate matching under deletions, in about n^2 / alpha^3 samplers.

Vertices are hashed into floor(alpha) classes, and the pairs of groups within one class are the active pairs,
so an edge is active with probability 1 / floor(alpha). Each guess of the optimum splits every class into
its own groups, with a sampler for each active pair. A few more samplers, over all pairs of 48 groups, cover
optima too small to survive the sampling. A maximal matching is kept of what the samplers show.

As with neighbourhoods, edges are kept exactly while that takes less memory than their samplers would.
"""

import math
from typing import Any

import numpy as np

from mpcmpi.arrays import hashed_below
from mpcmpi.errors import AbsentEdgeError
from mpcmpi.kernels.records import COUNTED_ARC, converted, pairs
from mpcmpi.mpc import Partition, join
from mpcmpi.problems.base import absent_edge
from mpcmpi.problems.maximal import MaximalMatching
from mpcmpi.sketch.pair_samplers import KEYED_ARC, SAMPLER_BYTES, PairSamplers
from mpcmpi.state import Section
from mpcmpi.updates import UPDATE, Array, Updates

EDGE_BYTES = 16  # an edge in the lists of its two ends
_SMALL_GROUPS = 48
_SMALL_SAMPLERS = _SMALL_GROUPS * (_SMALL_GROUPS + 1) // 2

# Which edges are kept exactly. A run only moves forward through these.
ALL_EDGES, ACTIVE_EDGES, NO_EDGES = range(3)


def guesses(vertex_count: int, alpha: float) -> list[int]:
    """The groups in a class for each guess n/2, n/4, ...: four for each edge of the optimum that survives."""
    classes = int(alpha)
    groups = math.ceil(2 * vertex_count / classes**2)
    result: list[int] = []
    while not result or (groups * classes > _SMALL_GROUPS and groups < result[-1]):
        result.append(max(groups, 1))
        groups = -(-groups // 2)
    return result


def sampler_count(vertex_count: int, alpha: float) -> int:
    return _SMALL_SAMPLERS + int(alpha) * sum(g * (g + 1) // 2 for g in guesses(vertex_count, alpha))


class SampledMatching:
    """Has the interface of MaximalMatching."""

    def __init__(self, partition: Partition, seed: int, vertex_count: int, alpha: float, exact: bool) -> None:
        self._partition, self._cluster, self._seed = partition, partition.cluster, seed
        self._vertex_count, self._classes = vertex_count, int(alpha)
        self._guesses = guesses(vertex_count, alpha)
        self._exact_bytes = SAMPLER_BYTES * np.array([_SMALL_SAMPLERS, sampler_count(vertex_count, alpha)])
        self._kept = ALL_EDGES if exact else NO_EDGES
        self._samplers = PairSamplers(partition, seed)
        self._matching = MaximalMatching(partition, seed, sparse=True)

    @property
    def sizes(self) -> Array:
        return self._matching.sizes

    @property
    def nbytes(self) -> int:
        return self._samplers.nbytes + self._matching.nbytes

    @property
    def bytes_per_update(self) -> float:
        """What one more edge costs, on average, while it finds no sampler to share."""
        active = len(self._guesses) * SAMPLER_BYTES if self._kept == NO_EDGES else EDGE_BYTES
        return active / self._classes

    def grow(self, vertex_count: int) -> None:
        pass

    def local_edges(self) -> Array:
        return self._matching.local_edges()

    def apply(self, updates: Updates) -> None:
        """Collective."""
        if self._kept == ALL_EDGES:
            self._matching.apply(updates)
        else:
            records = updates.records
            records = records.compress(records["u"] != records["v"])
            edges = np.empty(len(records), KEYED_ARC)
            edges["source"] = np.minimum(records["u"], records["v"])
            edges["target"] = np.maximum(records["u"], records["v"])
            edges["copies"] = 1 - 2 * records["op"].astype(np.int8)
            self._feed(edges, self._small_pairs(edges))
        while self._kept != NO_EDGES and self._outweighs_samplers():
            self._keep_less()

    def scalars(self) -> dict[str, Any]:
        return self._matching.scalars() | {"kept": self._kept}

    def restore_scalars(self, scalars: dict[str, Any]) -> None:
        self._matching.restore_scalars(scalars)
        self._kept = scalars["kept"]

    def sections(self) -> dict[str, Section]:
        return self._matching.sections() | self._samplers.sections()

    def _feed(self, edges: Array, sampled: Array, also: Array | None = None) -> None:
        """Updates the samplers, and passes their changed outputs and the kept edges on to the matching."""
        classes = self._hash(edges["source"], 1, self._classes)
        active = np.flatnonzero(classes == self._hash(edges["target"], 1, self._classes))
        edges, classes = edges.take(active), classes.take(active)
        kept = [] if also is None else [also]
        if self._kept == NO_EDGES:
            guessed = [self._pairs(edges, guess, classes) for guess in range(len(self._guesses))]
            sampled = join([sampled, *guessed])
        else:
            kept.append(_records(pairs(edges["source"], edges["target"]), edges["copies"]))
        draw = self._samplers.stage(sampled, self._vertex_count)
        try:
            self._cluster.agree("absent edges", absent_edge(draw.negative))
            shown = [_records(keys.compress(keys >= 0), sign) for keys, sign in ((draw.before, -1), (draw.after, 1))]
            self._matching.apply(Updates(join(kept + shown)))
        except AbsentEdgeError:
            self._samplers.undo(draw)
            raise
        self._samplers.commit(draw)

    def _hash(self, vertices: Array, function: int, count: int) -> Array:
        return hashed_below(vertices, self._seed + function, count)

    def _small_pairs(self, edges: Array) -> Array:
        ends = [self._hash(edges[end], 2, _SMALL_GROUPS) for end in ("source", "target")]
        return _with_keys(edges, np.minimum(*ends), np.maximum(*ends))

    def _pairs(self, edges: Array, guess: int, classes: Array) -> Array:
        """Keys are (smaller group, larger group's place in the class), with all guesses' groups in one range."""
        groups = self._guesses[guess]
        first = classes * np.uint64(groups) + np.uint64(_SMALL_GROUPS + self._classes * sum(self._guesses[:guess]))
        ends = [self._hash(edges[end], 3 + guess, groups) for end in ("source", "target")]
        return _with_keys(edges, first + np.minimum(*ends), np.maximum(*ends))

    def _outweighs_samplers(self) -> bool:
        arcs = self._cluster.allgather("count kept edges", np.array([self._matching.graph.lists.arc_count()]))
        return bool(arcs.sum() // 2 * EDGE_BYTES > self._exact_bytes[self._kept])

    def _keep_less(self) -> None:
        """Pours the kept edges into samplers, by linearity, and matches afresh: twice in a run at most."""
        shown = self._samplers.outputs()
        self._matching.apply(Updates(_records(shown, -1)))
        arcs = join([np.empty(0, COUNTED_ARC), *self._matching.graph.all_listed_arcs()])
        edges = converted(arcs.compress(arcs["source"] < arcs["target"]), KEYED_ARC)
        self._kept += 1
        self._matching = MaximalMatching(self._partition, self._seed, sparse=True)
        self._feed(edges, self._small_pairs(edges) if self._kept == ACTIVE_EDGES else edges[:0], _records(shown, 1))


def _with_keys(edges: Array, high: Array, low: Array) -> Array:
    keyed = edges.view(np.uint8).copy().view(KEYED_ARC)
    keyed["key"] = high << 32 | low
    return keyed


def _records(keys: Array, copies: Array | int) -> Array:
    """One update for each copy of each edge key; deletions for negative copies."""
    records = np.empty(len(keys), UPDATE)
    records["op"], records["u"], records["v"] = np.less(copies, 0), keys >> 32, keys & 0xFFFFFFFF
    return records.repeat(np.abs(copies)) if np.max(np.abs(copies), initial=1) > 1 else records
