"""A peer that updates a NetworKit graph and reruns its components after every batch."""

from collections import deque

import networkit
import numpy as np

from benchmarks.baselines.protocol import CountComponents, serve
from mpcmpi.updates import INSERT, Updates


def start(vertices: int) -> CountComponents:
    graph = networkit.Graph(vertices)

    def count_components(batch: Updates) -> int:
        inserted = batch.records["op"] == INSERT
        u, v = batch.records["u"].astype(np.uint64), batch.records["v"].astype(np.uint64)
        graph.addEdges((u[inserted], v[inserted]))
        # NetworKit removes one edge a call; this makes the calls with no Python loop.
        deque(map(graph.removeEdge, u[~inserted].tolist(), v[~inserted].tolist()), maxlen=0)
        return int(networkit.components.ConnectedComponents(graph).run().numberOfComponents())

    return count_components


if __name__ == "__main__":
    serve(start)
