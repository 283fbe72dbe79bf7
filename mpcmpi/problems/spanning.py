"""A spanning forest under batches of insertions and deletions: the core of every problem but matching."""

from typing import Any

from mpcmpi.errors import AbsentEdgeError
from mpcmpi.forest.euler import NO_EDGES, Forest
from mpcmpi.kernels.records import DELETED
from mpcmpi.kernels.routing import in_cache_order, net_arcs
from mpcmpi.mpc import Cluster
from mpcmpi.problems.base import Problem, Settings, absent_edge, most_on_any_rank, phases
from mpcmpi.problems.repair import Repair
from mpcmpi.sketch.neighbourhoods import Neighbourhoods
from mpcmpi.state import Section
from mpcmpi.updates import Array, Updates


class SpanningForest(Problem):
    """Under `insert_only` nothing but the forest is kept."""

    bytes_per_vertex = 40

    def __init__(self, cluster: Cluster, settings: Settings, paired: bool = False, class_width: int = 0) -> None:
        super().__init__(cluster, settings, paired)
        self.forest = Forest(self.partition, self.weighted)
        self.fallbacks = 0
        self.neighbourhoods = None
        if not settings.insert_only:
            self.neighbourhoods = Neighbourhoods(
                self.partition, settings.seed, settings.exact_degree, settings.sketch_columns, class_width
            )

    @property
    def nbytes(self) -> int:
        return self.forest.tours.nbytes + (self.neighbourhoods.nbytes if self.neighbourhoods else 0)

    def grow(self, vertex_count: int) -> None:
        super().grow(vertex_count)
        self.forest.grow(vertex_count << self.partition.paired)
        if self.neighbourhoods:
            self.neighbourhoods.grow(self.forest.vertex_count)

    def apply(self, updates: Updates) -> None:
        arcs = self.partition.route(updates, self.weighted)
        if self.neighbourhoods:
            self._apply_both(self.neighbourhoods, arcs)
            return
        new, _ = self._classify(arcs)
        self._link_in_phases(new, *most_on_any_rank(self.cluster, new))

    def _classify(self, arcs: Array) -> tuple[Array, Array]:
        """The arcs that could add a tree edge, and those that could delete one.

        An edge adds nothing if both its ends are in the longest tour.
        """
        return self.forest.tours.classify(arcs, self.forest.longest_tour)

    def _link(self, arcs: Array, most: int) -> None:
        self.forest.link(arcs, most)

    def _link_in_phases(self, arcs: Array, most: int) -> None:
        for phase in phases(self.cluster, most):
            self._link(arcs[phase], phase.stop - phase.start)

    def _apply_both(self, neighbourhoods: Neighbourhoods, arcs: Array) -> None:
        ordered = in_cache_order(arcs, self.forest.vertex_count)
        missing = neighbourhoods.lists.stage(ordered)
        new, lost = self._classify(ordered)
        unchecked = NO_EDGES
        if (new["target"] >= DELETED).any():
            nets = net_arcs(new)
            new, removed = nets.compress(nets["copies"] > 0), nets.compress(nets["copies"] < 0)
            unchecked = removed.compress(neighbourhoods.copies(removed) < 0)
        # A tree edge with a copy left needs no repair; where only a sketch knows, the repair finds the copy.
        lost = lost.compress(neighbourhoods.copies(lost) <= 0)
        most_missing, most_unchecked, most_new, most_lost = most_on_any_rank(
            self.cluster, missing, unchecked, new, lost
        )
        if most_missing or most_unchecked:
            self._refuse_absent(neighbourhoods, missing, unchecked)

        self.intact = False
        neighbourhoods.commit()
        # Links first: every edge then lies within one tour, so a repair never has to look beyond it.
        self._link_in_phases(new, most_new)
        for phase in phases(self.cluster, most_lost):
            repair = Repair(self.forest, neighbourhoods, arcs)
            try:
                repair.run(self.forest.tours.find(lost[phase]))
            finally:
                self.fallbacks += repair.rebuilding
        self.intact = True

    def _refuse_absent(self, neighbourhoods: Neighbourhoods, missing: Array, unchecked: Array) -> None:
        """A sketch cannot confirm a deletion, but one between two trees is certainly wrong."""
        edges = self.forest.locate("locate deletions", unchecked)
        between = edges.compress(edges["source_place"] >> 32 != edges["target_place"] >> 32)
        absent = next((arcs for arcs in (missing, between) if len(arcs)), NO_EDGES)
        try:
            self.cluster.agree("absent edges", absent_edge(absent, self.weighted, self.partition.paired))
        except AbsentEdgeError:
            neighbourhoods.lists.undo()
            raise

    def scalars(self) -> dict[str, Any]:
        return super().scalars() | self.forest.scalars() | {"fallbacks": self.fallbacks}

    def restore_scalars(self, scalars: dict[str, Any]) -> None:
        super().restore_scalars(scalars)
        self.forest.restore_scalars(scalars)
        self.fallbacks = scalars["fallbacks"]

    def _sections(self) -> dict[str, Section]:
        return self.forest.sections() | (self.neighbourhoods.sections() if self.neighbourhoods else {})
