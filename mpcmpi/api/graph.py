"""What all the public classes share."""

import os
from dataclasses import asdict
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from mpcmpi.api.inputs import as_updates
from mpcmpi.arrays import sort_order
from mpcmpi.checkpoint import CheckpointFolder
from mpcmpi.errors import CheckpointError, InputError
from mpcmpi.kernels.records import edge_keys
from mpcmpi.mpc import Cluster
from mpcmpi.mpc.costs import Costs, batch_costs
from mpcmpi.mpc.transport import abort_if_exiting_alone
from mpcmpi.problems.base import Problem, Settings, number_within
from mpcmpi.problems.catalogue import PROBLEMS, why_no_deletions
from mpcmpi.updates import DELETE, MAX_VERTICES, Array

ProblemType = TypeVar("ProblemType", bound=Problem)


class Graph(Generic[ProblemType]):
    """A changing multigraph on the vertices 0..n-1, spread over the ranks of a communicator."""

    _name: ClassVar[str]

    def __init__(
        self,
        n: int,
        comm: Any = None,
        seed: int = 0,
        *,
        exact_degree: int | None = None,
        sketch_columns: int | None = None,
        insert_only: bool = False,
        local_memory: int | None = None,
    ) -> None:
        """Collective, with the same arguments on every rank.

        `comm` is an mpi4py communicator, by default the world. A vertex lists up to `exact_degree` neighbours,
        and has a sketch of `sketch_columns` columns beyond. `insert_only` promises no deletions, for less
        memory. `local_memory` is the most bytes that a rank sends or receives in one round.
        """
        sketching = {"exact_degree": exact_degree, "sketch_columns": sketch_columns}
        self._open(n, comm, local_memory, seed=seed, insert_only=insert_only, **sketching)

    def _open(self, n: int, comm: Any, local_memory: int | None, **settings: Any) -> None:
        self._cluster = cluster = Cluster(comm, local_memory)
        self._costs = 0, 0
        self._closed = False
        try:
            with cluster.together("check arguments"):
                checked = Settings(**{name: value for name, value in settings.items() if value is not None})
            self._same_everywhere([asdict(checked), cluster.local_memory])
            self._problem: Any = PROBLEMS[self._name](cluster, checked)
            self.grow(n)
        except InputError:
            cluster.close()
            raise

    @property
    def _live(self) -> ProblemType:
        if self._closed:
            raise InputError("this graph is closed")
        if not self._problem.intact:
            raise InputError("an update failed halfway, so this graph has no answer: load a checkpoint or start again")
        return self._problem

    @property
    def num_vertices(self) -> int:
        return self._live.vertex_count

    @property
    def ledger(self) -> dict[str, dict[str, float]]:
        """This rank's totals for each named round."""
        return self._cluster.ledger.totals()

    def grow(self, n: int) -> None:
        """Collective. Adds isolated vertices until there are `n`."""
        problem = self._live
        with self._cluster.together("check arguments"):
            n = number_within("the vertex count", n, int, problem.vertex_count, MAX_VERTICES)
        self._same_everywhere(n)
        problem.grow(n)

    def update(
        self,
        insert: Any = None,
        delete: Any = None,
        *,
        insert_weights: Any = None,
        delete_weights: Any = None,
    ) -> Any:
        """Collective. Applies one batch, of which each rank passes its share or nothing.

        Edges are (k, 2) integer array-likes, or a pair of DataFrame columns. The weighted classes take
        weights beside them, or as a third column. A refused batch raises the same InputError on every rank
        and changes nothing.
        """
        problem, cluster = self._live, self._cluster
        cluster.ledger.start_batch()
        with cluster.together("check input"):
            if not problem.weighted and (insert_weights is not None or delete_weights is not None):
                raise InputError(f"{type(self).__name__} takes no weights")
            updates = as_updates(problem.vertex_count, problem.weighted, insert, delete, insert_weights, delete_weights)
            reason = why_no_deletions([self._name], problem.settings.insert_only)
            if reason and (updates.records["op"] == DELETE).any():
                raise InputError(f"cannot delete: {reason}")
        problem.apply(updates)
        result = self._after_update()
        self._costs = cluster.ledger.rounds, cluster.ledger.max_round_bytes
        return result

    def stats(self) -> Costs:
        """Collective. The rounds and bytes of the last update, and the state's memory now."""
        return batch_costs(self._cluster, *self._costs, self._live.nbytes)[0]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Collective. Writes a checkpoint; one that `save` left there earlier stays until this one is whole."""
        problem = self._live
        with CheckpointFolder(self._cluster, folder) as checkpoint:
            if checkpoint.saved:
                self._check_kind(checkpoint)
            checkpoint.save({"class": self._name, "settings": asdict(problem.settings)}, {self._name: problem})

    @classmethod
    def load(cls, folder: str | os.PathLike[str], *, comm: Any = None, local_memory: int | None = None) -> Self:
        """Collective. Opens what `save` wrote, on any number of ranks."""
        graph = cls.__new__(cls)
        reader = Cluster(comm)
        try:
            with CheckpointFolder(reader, folder, writing=False) as checkpoint:
                cls._check_kind(checkpoint)
                graph._open(0, comm, local_memory, **checkpoint.run["settings"])
                checkpoint.restore({cls._name: graph._problem})
        finally:
            reader.close()
        return graph

    def close(self) -> None:
        """Collective. Frees the state and the communicator's duplicate."""
        self._closed, self._problem = True, None
        self._cluster.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if isinstance(error, SystemExit):
            abort_if_exiting_alone(error)
        self.close()

    def _after_update(self) -> Any:
        return None

    def _same_everywhere(self, arguments: Any) -> None:
        if len({repr(theirs) for theirs in self._cluster.collect("compare arguments", arguments)}) > 1:
            raise InputError("every rank must pass the same vertex count and options")

    def _gather_by_vertex(self, vertices: Array, values: Array) -> Array | None:
        vertices, values = self._cluster.gather("gather result", vertices, values)
        if not self._cluster.is_root:
            return None
        result = np.empty(len(vertices), values.dtype)
        result[vertices] = values
        return result

    def _gather_edges(self, edges: Array) -> Array | None:
        (edges,) = self._cluster.gather("gather result", edges)
        return sorted_edges(edges) if self._cluster.is_root else None

    @classmethod
    def _check_kind(cls, checkpoint: CheckpointFolder) -> None:
        if not checkpoint.saved:
            raise CheckpointError(f"{checkpoint.path}: there is no checkpoint here")
        if checkpoint.run.get("class") != cls._name:
            other = checkpoint.run.get("class", "the command line")
            raise CheckpointError(f"{checkpoint.path}: this checkpoint is of {other}, not of {cls.__name__}")


def sorted_edges(edges: Array) -> Array:
    return edges.take(sort_order(edge_keys(edges)))


def as_pairs(edges: Array) -> Array:
    """Edge records as (k, 2) rows with the smaller end first."""
    return np.sort(np.column_stack([edges["source"], edges["target"]]).astype(np.int64), axis=1)
