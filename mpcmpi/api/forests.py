"""The public classes that rest on a spanning forest."""

from typing import Any

import numpy as np

from mpcmpi.api.edge_sets import EdgeSetGraph
from mpcmpi.api.graph import Graph
from mpcmpi.api.inputs import as_vertices
from mpcmpi.errors import InputError
from mpcmpi.forest.euler import tree_size
from mpcmpi.forest.events import Event, EventWatcher
from mpcmpi.forest.labels import local_labels
from mpcmpi.problems.connectivity import BipartiteProblem
from mpcmpi.problems.spanning import SpanningForest
from mpcmpi.updates import Array


class _ForestGraph(EdgeSetGraph[SpanningForest]):
    _watcher: EventWatcher | None = None

    @property
    def num_components(self) -> int:
        return self._live.forest.components

    @property
    def largest(self) -> int:
        """The size of the largest component."""
        return tree_size(self._live.forest.longest_length)

    def connected(self, us: Any = (), vs: Any = ()) -> Array:
        """Collective. Whether each of this rank's pairs is connected; `us` and `vs` broadcast."""
        forest = self._live.forest
        with self._cluster.together("check input"):
            us, vs = as_vertices("us", us, forest.vertex_count), as_vertices("vs", vs, forest.vertex_count)
            try:
                us, vs = np.broadcast_arrays(us, vs)
            except ValueError:
                raise InputError(f"us and vs differ in shape: {us.shape} and {vs.shape}") from None
        return forest.connected(us.ravel().astype(np.uint32), vs.ravel().astype(np.uint32)).reshape(us.shape)

    def labels(self) -> Array | None:
        """Collective. On rank 0, the smallest id in each vertex's component; None elsewhere."""
        return self._gather_by_vertex(*self.local_labels())

    def local_labels(self) -> tuple[Array, Array]:
        """Collective. The vertices that this rank owns, and their labels."""
        vertices, labels, _ = local_labels(self._live.forest)
        return vertices.astype(np.int64), labels.astype(np.int64)

    def forest(self) -> Any:
        """Collective. On rank 0, the sorted (k, 2) edges, or (edges, weights) if weighted; None elsewhere."""
        return self._edges(gathered=True)

    def local_forest(self) -> Any:
        """This rank's part of `forest()`."""
        return self._edges(gathered=False)

    def track_events(self) -> None:
        """Collective. From now on `update` returns the batch's splits and merges on rank 0, and [] elsewhere."""
        self._watcher = EventWatcher(self._live.forest)

    def close(self) -> None:
        self._watcher = None
        super().close()

    def _after_update(self) -> list[Event] | None:
        return self._watcher.changes() if self._watcher else None

    def _local_edges(self) -> Array:
        return self._live.forest.local_edges()


class _WeightedForestGraph(_ForestGraph):
    @property
    def weight(self) -> float:
        """The forest's weight, summed exactly and rounded once."""
        return self._live.forest.weight


class Connectivity(_ForestGraph):
    """Components and a spanning forest, under insertions and deletions."""

    _name = "connectivity"


class Bipartiteness(Graph[BipartiteProblem]):
    """Whether the graph has an odd cycle, and where. Self-loops do not count."""

    _name = "bipartite"

    @property
    def is_bipartite(self) -> bool:
        return self._live.is_bipartite

    def colours(self) -> Array | None:
        """Collective. On rank 0, each vertex's side, 0 or 1, or -1 if its component has an odd cycle."""
        return self._gather_by_vertex(*self.local_colours())

    def local_colours(self) -> tuple[Array, Array]:
        """Collective. The vertices that this rank owns, and their colours."""
        vertices, _, colours = self._live.local_sides()
        return vertices.astype(np.int64), colours

    def odd_components(self) -> Array | None:
        """Collective. On rank 0, the ascending labels of the components with an odd cycle; None elsewhere."""
        vertices, labels, colours = self._live.local_sides()
        (odd,) = self._cluster.gather("gather result", vertices[(colours < 0) & (vertices == labels)])
        return np.sort(odd).astype(np.int64) if self._cluster.is_root else None


class MinimumSpanningForest(_WeightedForestGraph):
    """The exact minimum spanning forest, under insertions. Ties go by (weight, u, v), so `seed` has no effect."""

    _name = "msf"

    def __init__(self, n: int, comm: Any = None, seed: int = 0, *, local_memory: int | None = None) -> None:
        self._open(n, comm, local_memory, seed=seed)


class ApproximateMSF(_WeightedForestGraph):
    """A spanning forest of live edges within 1 + epsilon of the minimum, under insertions and deletions."""

    _name = "approx-msf"

    def __init__(
        self,
        n: int,
        comm: Any = None,
        seed: int = 0,
        *,
        epsilon: float = 0.1,
        exact_degree: int | None = None,
        sketch_columns: int | None = None,
        insert_only: bool = False,
        local_memory: int | None = None,
    ) -> None:
        sketching = {"exact_degree": exact_degree, "sketch_columns": sketch_columns}
        self._open(n, comm, local_memory, seed=seed, epsilon=epsilon, insert_only=insert_only, **sketching)
