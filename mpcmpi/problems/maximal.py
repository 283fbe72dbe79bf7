"""Maximal matchings of a distributed graph: greedy under insertions, and under deletions too."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpcmpi.arrays import hashed, sort_order
from mpcmpi.errors import AbsentEdgeError
from mpcmpi.kernels.contraction import greedy_matching
from mpcmpi.kernels.key_table import KeyTable, number_keys
from mpcmpi.kernels.records import ARC, DELETED, NO_LIMIT, converted, edge_keys
from mpcmpi.kernels.routing import in_cache_order
from mpcmpi.mpc import Partition, join
from mpcmpi.problems.base import absent_edge
from mpcmpi.sketch.neighbourhoods import Neighbourhoods
from mpcmpi.state import Section, chunks
from mpcmpi.updates import MAX_VERTICES, Array, Updates

_EDGES_PER_PASS = 1 << 18  # what the root takes at a time, if local memory allows
_SAMPLED_ARCS = 12


class GreedyMatching:
    """Keeps nothing but each matched vertex's mate, at its owner; stops growing at `cap` edges.

    Several disjoint graphs can share the rounds: graph i has the vertices from i * `stride`.
    """

    def __init__(
        self, partition: Partition, seed: int, cap: int = 2**32, graphs: int = 1, stride: int = MAX_VERTICES
    ) -> None:
        self.partition, self.cluster = partition, partition.cluster
        self.sizes = np.zeros(graphs, np.int64)  # known on every rank
        self._mates = KeyTable()
        self._seed, self._cap, self._stride = seed, cap, stride

    @property
    def nbytes(self) -> int:
        return self._mates.nbytes

    def grow(self, vertex_count: int) -> None:
        pass

    def apply(self, updates: Updates) -> None:
        """Collective."""
        if self.sizes.sum() < self._cap:
            arcs = self.partition.route(updates)
            arcs = arcs.compress(arcs["source"] < arcs["target"])
            self._match(arcs.compress(self._mate_of(arcs["source"]) < 0))

    def local_edges(self) -> Array:
        """The matched edges whose smaller end this rank owns."""
        arcs = join([np.empty(0, ARC), *self._export()])
        return arcs.compress(arcs["source"] < arcs["target"])

    def scalars(self) -> dict[str, Any]:
        return {"sizes": self.sizes.tolist()}

    def restore_scalars(self, scalars: dict[str, Any]) -> None:
        self.sizes[:] = scalars["sizes"]

    def sections(self) -> dict[str, Section]:
        return {"mates": Section(ARC, self._export, lambda arcs: arcs["source"], self._set_mates)}

    def _mate_of(self, vertices: Array) -> Array:
        return self._mates.get(vertices.astype(np.uint64))

    def _set_mates(self, arcs: Array) -> None:
        self._mates.put(arcs["source"].astype(np.uint64), arcs["target"].astype(np.int64))

    def _count(self, arcs: Array) -> Array:
        return np.bincount(arcs["source"] // self._stride, minlength=len(self.sizes))

    def _match(self, arcs: Array) -> None:
        """Matches greedily among these arcs from free vertices, in the order of a hash of the edges.

        The root takes a prefix of that order at a time; what it matches removes most of the rest. The
        outcome depends on neither the rank count nor the local memory.
        """
        cluster = self.cluster
        arcs = self.partition.send("find free ends", arcs, arcs["target"])
        arcs = arcs.compress(self._mate_of(arcs["target"]) < 0)
        order, ranks = self._greedy_order(arcs)
        arcs = arcs.take(order)
        budget = min(_EDGES_PER_PASS, (cluster.local_memory or NO_LIMIT) // (2 * ARC.itemsize))
        share = max(1, budget // cluster.size)
        while True:
            offered, held_back = cluster.gather("offer edges", arcs[:share], ranks[share : share + 1])
            chosen, held_back = cluster.broadcast("new matches", self._choose(offered, held_back), held_back[:1])
            self.sizes += self._count(chosen)
            both = join([chosen, np.rec.fromarrays([chosen["target"], chosen["source"]], dtype=ARC).view(np.ndarray)])
            self._set_mates(both.compress(self.partition.owns(both["source"])))
            if not len(held_back) or self.sizes.sum() >= self._cap:
                return
            free = ~(np.isin(arcs["source"], both["source"]) | np.isin(arcs["target"], both["source"]))
            arcs, ranks = arcs.compress(free), ranks.compress(free)

    def _greedy_order(self, arcs: Array) -> tuple[Array, Array]:
        ranks = hashed(edge_keys(arcs), self._seed)
        order = sort_order(ranks)
        return order, ranks.take(order)

    def _choose(self, offered: Array, held_back: Array) -> Array:
        order, ranks = self._greedy_order(offered)
        offered = offered.take(order.compress(ranks <= held_back.min(initial=NO_LIMIT)))
        nodes, firsts = number_keys(np.concatenate([offered["source"], offered["target"]]).astype(np.uint64))
        chosen = greedy_matching(nodes[: len(offered)], nodes[len(offered) :], len(firsts))
        return offered.take(chosen[: self._cap - int(self.sizes.sum())])

    def _export(self) -> Iterator[Array]:
        vertices = self._mates.keys()
        for part in chunks(len(vertices), ARC.itemsize):
            arcs = np.empty(part.stop - part.start, ARC)
            arcs["source"], arcs["target"] = vertices[part], self._mates.get(vertices[part])
            yield arcs


class MaximalMatching(GreedyMatching):
    """Keeps every edge. Any edge between two free vertices is new, or ends at a vertex that the batch freed."""

    def __init__(
        self, partition: Partition, seed: int, sparse: bool, graphs: int = 1, stride: int = MAX_VERTICES
    ) -> None:
        super().__init__(partition, seed, graphs=graphs, stride=stride)
        self.graph = Neighbourhoods(partition, sparse=sparse)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.graph.nbytes

    def grow(self, vertex_count: int) -> None:
        self.graph.grow(vertex_count)

    def apply(self, updates: Updates) -> None:
        """Collective. A deletion of an absent edge is refused, and changes nothing."""
        graph = self.graph
        arcs = in_cache_order(self.partition.route(updates), graph.vertex_count)
        missing = graph.lists.stage(arcs)
        mates = self._mate_of(arcs["source"])
        broken = arcs.take(np.flatnonzero(mates + DELETED == arcs["target"]))
        broken["target"] -= DELETED
        broken = broken.take(number_keys(broken["source"].astype(np.uint64))[1])
        broken = broken.compress(graph.copies(broken) == 0)
        freed = broken["source"].copy()
        volume = graph.lists.degrees(freed).sum()
        totals = self.cluster.allgather("check", np.append(self._count(broken), [volume, len(missing)]))
        totals = totals.reshape(self.cluster.size, -1).sum(axis=0)
        if totals[-1]:
            try:
                self.cluster.agree("absent edges", absent_edge(missing))
            except AbsentEdgeError:
                graph.lists.undo()
                raise
        graph.commit()
        self.sizes -= totals[:-2] // 2
        self._mates.remove(freed.astype(np.uint64))

        new = arcs.compress(mates < 0)
        if totals[-2] > _EDGES_PER_PASS:
            freed = self._match_samples(freed, int(totals[-2]))
            new = new.compress(self._mate_of(new["source"]) < 0)
        new = new.compress((new["source"] < new["target"]) & (new["target"] < DELETED))
        self._match(join([new.compress(graph.copies(new) > 0), converted(graph.lists.arcs_of(freed), ARC)]))

    def _match_samples(self, freed: Array, volume: int) -> Array:
        """Many freed vertices mostly match each other, so they offer a few arcs first, while that helps."""
        lists = self.graph.lists
        while True:
            self._match(converted(lists.sample(freed, _SAMPLED_ARCS, (self._seed + volume) % 2**64), ARC))
            freed = freed.compress(self._mate_of(freed) < 0)
            before, volume = volume, int(self.cluster.allgather("arcs left", lists.degrees(freed).sum()[None]).sum())
            if not _EDGES_PER_PASS < volume < before // 2:
                return freed

    def sections(self) -> dict[str, Section]:
        return super().sections() | {"arcs": self.graph.sections()["arcs"]}
