"""Finds the edges that replace deleted tree edges (the paper's batch deletion).

The cut tours fall into fragments. A few arcs of each usually join them all again. What the zero test then
shows to be open sends its lists whole if they are short, and merges its sketches, a band of columns at a
time, if not. Each stage at least halves the open groups, unless a sketch fails.
"""

import numpy as np

from mpcmpi.arrays import starts_of_runs
from mpcmpi.errors import SketchFailure
from mpcmpi.forest.euler import NO_EDGES, NO_PLAN, Forest
from mpcmpi.kernels.contraction import Contraction, first_of_each
from mpcmpi.kernels.key_table import number_keys
from mpcmpi.kernels.records import PLACED_EDGE, TALLY, WEIGHTED_ARC, converted, high_half
from mpcmpi.kernels.splicing import new_tours_at, plan_splice
from mpcmpi.mpc import join
from mpcmpi.problems.base import absent_edge
from mpcmpi.problems.search import LISTS, SKETCH, Search, largest_of_each_origin, lightest_first
from mpcmpi.sketch.neighbourhoods import Neighbourhoods, sum_by_key
from mpcmpi.updates import Array

_ARCS_PER_VERTEX = 2  # two random arcs out of every node connect a graph, with high probability
_ARCS_PER_VERTEX_IN_REBUILD = 16
_CHEAP_NOMINEES = 2048  # with few fragments, each nominates more, up to this many arcs in all
_RECENT_ARCS_PER_FRAGMENT = 64
_LIGHTEST_PER_VERTEX = 12
_LIGHT_QUANTILE = 0.85  # of the cut weights: the first stage looks no higher
_EDGES_PER_SKETCH = 8
_SKETCH_LEVELS = 32
_CLASSES_PER_GROUP = 256  # only sizes the merge tree


class Repair:
    """One phase's repair. Every method is collective; `search` exists on the root alone."""

    def __init__(self, forest: Forest, neighbourhoods: Neighbourhoods, batch_arcs: Array) -> None:
        self.forest, self.cluster, self.neighbourhoods = forest, forest.cluster, neighbourhoods
        self.batch_arcs = batch_arcs
        self.rebuilding = False
        self.search: Search | None = None
        self.absent = NO_EDGES  # on the root: edges that a sketch shows with a negative count

    def run(self, local_cuts: Array) -> None:
        """Takes the tree edges to cut that this rank holds; one may come twice."""
        local_cuts = local_cuts.take(number_keys(local_cuts["source_place"].copy())[1])
        (cuts,) = self.cluster.gather("gather cuts", local_cuts)
        pieces, fragments, _ = plan_splice(cuts, NO_EDGES) if len(cuts) else NO_PLAN
        weights = np.sort(cuts["weight"]) if self.forest.weighted else cuts["weight"]
        light = weights[int(len(cuts) * _LIGHT_QUANTILE) :][:1]
        self.pieces, self.fragments, light = self.cluster.broadcast("fragments", pieces, fragments, light)
        if not len(self.pieces):
            return
        self.vertices, self.fragment_of = self.forest.tours.members(self.pieces)
        self._nominate(int(light[0]))

        stage = stalled = 0
        while True:
            groups, tasks, stalled = self._next_tasks(stalled)
            if not len(tasks):
                break
            if stalled >= self.neighbourhoods.bands:
                self._rebuild(local_cuts, self.fragments["origin"].compress(tasks))
                return
            group_of = groups.take(self.fragment_of)
            found = [NO_EDGES]
            if (tasks == LISTS).any():
                found.append(self._send_lists(groups, tasks.take(group_of) == LISTS))
            if (tasks == SKETCH).any():
                found.append(self._merge_sketches(groups, group_of, tasks, stage % self.neighbourhoods.bands))
                stage += 1
            if self.search:
                edges = join(found)
                stalled = 0 if self.search.join(edges, *new_tours_at(self.pieces, edges)) else stalled + 1
        self.forest.splice(cuts, self.search.links() if self.search else NO_EDGES)

    def _nominate(self, light: int) -> None:
        """The first stage, which also sums each fragment's zero test."""
        lists, count = self.neighbourhoods.lists, len(self.fragments)
        tallies = lists.tally(self.vertices, self.fragment_of, count)
        largest = largest_of_each_origin(self.fragments["origin"], self.fragments["length"])
        tallies["limit"][largest] = 0
        if self.forest.weighted:
            asked = np.flatnonzero(tallies["limit"].take(self.fragment_of))
            vertices, fragments = self.vertices.take(asked), self.fragment_of.take(asked)
            arcs, absent = lists.lightest(vertices, fragments, tallies, light, _LIGHTEST_PER_VERTEX), NO_EDGES
        else:
            arcs, absent = self._sample(largest)
        nominees = self._between_groups(self.forest.locate("locate nominees", arcs), None)
        if self.forest.weighted:
            nominees = self._lightest_forest(*nominees)
        tallies = tallies.compress((tallies["volume"] != 0) | (tallies["limit"] == 0))
        edges, sources, targets, tallies, self.absent = self.cluster.gather(
            "gather nominees", *nominees, tallies, absent
        )
        if self.cluster.is_root:
            self.search = Search(self.fragments, tallies, self.forest.weighted)
            self.search.join(edges, sources, targets)

    def _sample(self, largest: Array) -> tuple[Array, Array]:
        """A few arcs out of each fragment but the largest, and any that a sketch shows with a negative count.

        The batch's own insertions come first, and with the lower weight: under a window they live longest.
        """
        neighbourhoods, count = self.neighbourhoods, len(self.fragments)
        quotas = np.full(count, max(2, min(32, _CHEAP_NOMINEES // (count * self.cluster.size))), np.int32)
        quotas[largest] = 0
        recent = self.batch_arcs[-_RECENT_ARCS_PER_FRAGMENT * count :]
        chosen, fragments = self.forest.tours.newest_arcs(recent, self.vertices, self.fragment_of, quotas.copy())
        live = neighbourhoods.copies(recent.take(chosen)) > 0
        newest = converted(recent.take(chosen.compress(live)), WEIGHTED_ARC)
        quotas -= np.bincount(fragments.compress(live), minlength=count)
        vertices = self.vertices.take(first_of_each(self.fragment_of, (quotas + 1) // _ARCS_PER_VERTEX))
        salt = 0 if self.rebuilding else int(self.pieces["start"].sum())
        sampled, absent = neighbourhoods.lists.sample(vertices, _ARCS_PER_VERTEX, salt), NO_EDGES
        if len(neighbourhoods.sketches):
            most = _ARCS_PER_VERTEX_IN_REBUILD if self.rebuilding else _ARCS_PER_VERTEX
            decoded, absent = neighbourhoods.sample_sketches(vertices, most, salt)
            sampled = join([sampled, converted(decoded, WEIGHTED_ARC)])
        sampled["weight"] = 1
        return join([newest, sampled]), converted(absent, PLACED_EDGE)

    def _next_tasks(self, stalled: int) -> tuple[Array, Array, int]:
        groups, tasks = self.search.next_tasks() if self.search else (np.empty(0, np.int32), np.empty(0, np.uint8))
        groups, tasks, stalls, absent = self.cluster.broadcast(
            "open groups", groups, tasks, np.array([stalled]), self.absent[:1]
        )
        if error := absent_edge(absent, self.forest.weighted, self.forest.partition.paired):
            raise error
        return groups, tasks, int(stalls[0])

    def _between_groups(self, edges: Array, groups: Array | None) -> tuple[Array, Array, Array]:
        """The edges that join two groups (or fragments), and those groups. Makes no round."""
        sources, targets = new_tours_at(self.pieces, edges)
        inside = (sources >= 0) & (targets >= 0)
        if groups is not None:
            sources, targets = groups.take(sources), groups.take(targets)
        between = np.flatnonzero(inside & (sources != targets))
        return edges.take(between), sources.take(between), targets.take(between)

    def _lightest_forest(self, edges: Array, sources: Array, targets: Array) -> tuple[Array, Array, Array]:
        """Those of this rank's edges that the root could need. Makes no round."""
        kept, _ = Contraction(self.fragments["length"]).join(edges, sources, targets, lightest_first(edges))
        return edges.take(kept), sources.take(kept), targets.take(kept)

    def _send_lists(self, groups: Array, asked: Array) -> Array:
        """Every listed arc of the asked vertices."""
        arcs = self.neighbourhoods.lists.arcs_of(self.vertices.compress(asked))
        between = self._between_groups(self.forest.locate("locate lists", arcs), groups)
        return self.cluster.gather("gather lists", self._lightest_forest(*between)[0])[0]

    def _merge_sketches(self, groups: Array, group_of: Array, tasks: Array, band: int) -> Array:
        """Merges per rank and up the tree of ranks; the root decodes, and asks where the ends are."""
        neighbourhoods = self.neighbourhoods
        asked = tasks.take(group_of) == SKETCH
        vertices, group_of = self.vertices.compress(asked), group_of.compress(asked)
        asked_groups = np.flatnonzero(tasks == SKETCH).astype(np.uint64)
        classes = np.zeros(len(groups), np.uint64)
        if self.forest.weighted:
            lightest = self._lightest_classes(vertices, group_of, len(asked_groups))
            classes[lightest >> 32] = lightest & 0xFFFFFFFF
        merged = neighbourhoods.merge(vertices, group_of, classes, band)

        def combine(levels: Array) -> Array:
            nonlocal merged
            merged = neighbourhoods.empty_band(band)
            merged.add_levels(levels)
            return merged.levels(asked_groups)

        bound = len(asked_groups) * _SKETCH_LEVELS * merged.level_dtype.itemsize
        self.cluster.reduce_up_tree("merge sketches", merged.levels(asked_groups), combine, bound)
        arcs, indices = merged.decode(asked_groups, self.forest.vertex_count, _EDGES_PER_SKETCH)
        edges = converted(arcs, PLACED_EDGE)
        placed = self.forest.places("locate decoded", np.concatenate([arcs["source"], arcs["target"]]))
        edges["source_place"], edges["target_place"] = placed["place"].reshape(2, -1)
        edges["source_length"], edges["target_length"] = placed["length"].reshape(2, -1)

        # An edge decodes as an arc out of its group; as an arc into it, it has a negative count.
        sources, targets = new_tours_at(self.pieces, edges)
        origins = asked_groups.take(indices).astype(np.int32)
        leaves = (sources >= 0) & (groups.take(sources) == origins)
        enters = (targets >= 0) & (groups.take(targets) == origins)
        self.absent = edges.compress(enters & ~leaves)
        if self.search and self.forest.weighted:
            self.search.limits[asked_groups] = neighbourhoods.heaviest_in_class(
                classes.take(asked_groups.astype(np.intp))
            )
        return edges.compress(leaves & ~enters & (targets >= 0))

    def _lightest_classes(self, vertices: Array, group_of: Array, group_count: int) -> Array:
        """`group << 32 | class` for the lightest class in which an edge leaves each group."""
        bound = group_count * _CLASSES_PER_GROUP * TALLY.itemsize
        tallies = self.neighbourhoods.class_tallies(vertices, group_of)
        keys = np.sort(self.cluster.reduce_up_tree("merge classes", tallies, sum_by_key, bound)["key"])
        return self.cluster.broadcast("lightest classes", keys.compress(starts_of_runs(high_half(keys))))[0]

    def _rebuild(self, local_cuts: Array, stuck_tours: Array) -> None:
        """Every column has failed on some cut: start those trees again from single vertices."""
        if self.rebuilding:
            raise SketchFailure(
                "the sketches could not find an edge that the zero test shows to exist, even after a rebuild; "
                "no wrong answer was given. Run again with another seed or more sketch columns. A deletion "
                "of an absent edge between sketched vertices can also cause this"
            )
        self.rebuilding = True
        edges = self.forest.local_edges()
        cuts = join([local_cuts, edges.compress(np.isin(high_half(edges["source_place"]), stuck_tours))])
        self.run(cuts)
