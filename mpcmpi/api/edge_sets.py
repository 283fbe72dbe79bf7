"""Classes whose answer is a set of edges, and its conversions."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mpcmpi.api.graph import Graph, ProblemType, as_pairs, sorted_edges
from mpcmpi.kernels.records import weight_values
from mpcmpi.updates import Array


class EdgeSetGraph(Graph[ProblemType], ABC):
    @abstractmethod
    def _local_edges(self) -> Array: ...

    def to_scipy(self) -> Any:
        """Collective. On rank 0, the answer's edges as a symmetric CSR array; None elsewhere.

        Entries are the weights, with zeros stored explicitly, or 1.
        """
        edges = self._gather_edges(self._local_edges())
        if edges is None:
            return None
        from scipy.sparse import csr_array

        values = weight_values(edges["weight"]) if self._live.weighted else np.ones(len(edges), np.int8)
        u, v = as_pairs(edges).T
        return csr_array((np.tile(values, 2), (np.append(u, v), np.append(v, u))), shape=(self.num_vertices,) * 2)

    def to_networkx(self) -> Any:
        """Collective. On rank 0, all vertices and the answer's edges as a networkx.Graph; None elsewhere."""
        edges = self._gather_edges(self._local_edges())
        if edges is None:
            return None
        import networkx

        graph = networkx.empty_graph(self.num_vertices)
        u, v = as_pairs(edges).T.tolist()
        if self._live.weighted:
            graph.add_weighted_edges_from(zip(u, v, weight_values(edges["weight"]).tolist(), strict=True))
        else:
            graph.add_edges_from(zip(u, v, strict=True))
        return graph

    def _edges(self, gathered: bool) -> Any:
        """Sorted (k, 2) rows, with their weights if there are any."""
        edges = self._gather_edges(self._local_edges()) if gathered else sorted_edges(self._local_edges())
        if edges is None:
            return None
        return (as_pairs(edges), weight_values(edges["weight"])) if self._live.weighted else as_pairs(edges)
