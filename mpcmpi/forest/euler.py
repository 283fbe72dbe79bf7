"""The distributed forest. The root plans each batch of cuts and links, and every rank shifts its own indices."""

from typing import Any

import numpy as np

from mpcmpi.forest.weight_sum import nearest_float, scaled_sum
from mpcmpi.kernels.contraction import Contraction
from mpcmpi.kernels.key_table import number_keys
from mpcmpi.kernels.records import (
    ARC,
    PIECE,
    PLACED_EDGE,
    PLACED_VERTEX,
    TOUR,
    WEIGHTED_ARC,
    converted,
    pairs,
    weight_values,
)
from mpcmpi.kernels.splicing import plan_splice
from mpcmpi.kernels.tours import Tours
from mpcmpi.mpc import Partition, join
from mpcmpi.state import Section, chunks
from mpcmpi.updates import Array

_ARCS_AT_A_TIME = 1 << 18  # a placed edge is five times an arc, so a huge batch is placed in parts

NO_EDGES = np.empty(0, PLACED_EDGE)
NO_PLAN = np.empty(0, PIECE), np.empty(0, TOUR), NO_EDGES


def tree_size(length: Any) -> Any:
    """The vertices in a tour of this length."""
    return (length + 2) // 3


class Forest:
    """The counts, the weight and the longest tour are known on every rank."""

    def __init__(self, partition: Partition, weighted: bool = False) -> None:
        self.partition, self.cluster, self.weighted = partition, partition.cluster, weighted
        self.tours = Tours(partition, weighted)
        self.vertex_count = 0
        self.edge_count = 0
        self.longest_tour = 0
        self.longest_length = 0
        self.splices = 0  # tells observers whether anything has changed
        self._scaled_weight = 0

    @property
    def components(self) -> int:
        return self.vertex_count - self.edge_count

    @property
    def weight(self) -> float:
        return nearest_float(self._scaled_weight)

    def grow(self, vertex_count: int) -> None:
        self.tours.grow(vertex_count)
        self.vertex_count = vertex_count
        self.longest_length = max(self.longest_length, min(vertex_count, 1))

    def places(self, name: str, vertices: Array) -> Array:
        """Collective. The place of each vertex that this rank names."""
        return self.partition.ask(name, vertices, vertices, self.tours.places)

    def connected(self, us: Array, vs: Array) -> Array:
        """Collective. Whether each of this rank's pairs is in one tree."""
        tours = self.places("connected", np.concatenate([us, vs]))["place"] >> 32
        return tours[: len(us)] == tours[len(us) :]

    def locate(self, name: str, arcs: Array) -> Array:
        """Collective. Arcs from this rank's vertices arrive, both ends placed, at their targets' owners."""
        weights = None if arcs.dtype == ARC else arcs["weight"]
        edges = self.tours.place_sources(arcs["source"], arcs["target"], weights)
        edges = self.partition.send(name, edges, edges["target"])
        self.tours.place_targets(edges)
        return edges

    def link(self, arcs: Array, most: int) -> None:
        """Collective. Links the trees that these arcs, `most` at most on a rank, join: the paper's graph H."""
        starts = range(0, most, _ARCS_AT_A_TIME)
        parts = [_spanning_tours(self.locate("locate links", arcs[at : at + _ARCS_AT_A_TIME])) for at in starts]
        (edges,) = self.cluster.gather("gather links", join(parts))
        self.splice(NO_EDGES, _spanning_tours(edges) if len(parts) * self.cluster.size > 1 else edges)

    def splice(self, cuts: Array, links: Array) -> None:
        """Collective. Applies the root's cuts and links."""
        plan = plan_splice(cuts, links) if len(cuts) or len(links) else NO_PLAN
        pieces, tours, links, cuts = self.cluster.broadcast("splice", *plan, converted(cuts, WEIGHTED_ARC))
        if not len(pieces):
            return
        self.tours.splice(pieces, tours, cuts, links)
        self.splices += 1
        self.edge_count += len(links) - len(cuts)
        if self.weighted:
            changes = np.concatenate([weight_values(links["weight"]), -weight_values(cuts["weight"])])
            self._scaled_weight += scaled_sum(changes)
        self._follow_longest(pieces, tours)

    def local_edges(self) -> Array:
        return self.tours.edges(0, self.tours.edge_count)

    def scalars(self) -> dict[str, Any]:
        return {
            "tree_edges": self.edge_count,
            "longest": [self.longest_tour, self.longest_length],
            "scaled_weight": hex(self._scaled_weight),
        }

    def restore_scalars(self, scalars: dict[str, Any]) -> None:
        self.edge_count = scalars["tree_edges"]
        self.longest_tour, self.longest_length = scalars["longest"]
        self._scaled_weight = int(scalars["scaled_weight"], 16)

    def sections(self) -> dict[str, Section]:
        tours, partition = self.tours, self.partition
        return {
            "places": Section(
                PLACED_VERTEX,
                lambda: (
                    tours.places(partition.vertices(part.stop, part.start))
                    for part in chunks(self.vertex_count, max(1, PLACED_VERTEX.itemsize // partition.ranks))
                ),
                lambda placed: placed["vertex"],
                tours.restore_places,
            ),
            "tree": Section(
                PLACED_EDGE,
                lambda: (tours.edges(p.start, p.stop) for p in chunks(tours.edge_count, PLACED_EDGE.itemsize)),
                lambda edges: edges["source"],
                tours.restore_edges,
            ),
        }

    def _follow_longest(self, pieces: Array, tours: Array) -> None:
        """Only a longest tour that has shrunk takes a round: another, untouched, may now be longer."""
        best = int(pairs(tours["length"], tours["name"]).max())
        if best >> 32 < self.longest_length:
            if not (pieces["start"] >> 32 == self.longest_tour).any():
                return
            best = int(self.cluster.allgather("longest", np.array([self.tours.longest()], np.uint64)).max())
        self.longest_length, self.longest_tour = divmod(best, 1 << 32)


def _spanning_tours(edges: Array) -> Array:
    """A spanning forest of the graph whose nodes are tours."""
    edges = edges.compress(edges["source_place"] >> 32 != edges["target_place"] >> 32)
    if not len(edges):
        return edges
    nodes, firsts = number_keys(np.concatenate([edges["source_place"], edges["target_place"]]) >> 32)
    lengths = np.concatenate([edges["source_length"], edges["target_length"]]).take(firsts)
    return Contraction(lengths).links(edges, nodes[: len(edges)], nodes[len(edges) :])
