"""SciPy's minimum spanning tree, rerun after every batch. Edges must be distinct and weights positive."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from benchmarks.baselines.live_edges import LiveEdges
from benchmarks.harness.processes import Run
from benchmarks.harness.streams import Stream
from mpcmpi.updates import Updates


def on_forest_and_batch(stream: Stream, batch: int, batches: int) -> Run:
    """For insertions only, where an edge that has left the forest never returns."""
    shape = (stream.vertices, stream.vertices)
    forest = coo_array(shape)

    def weigh(new: Updates) -> float:
        nonlocal forest
        rows = np.concatenate([forest.row, new.records["u"]], dtype=np.int32)
        columns = np.concatenate([forest.col, new.records["v"]], dtype=np.int32)
        graph = csr_array((np.append(forest.data, np.asarray(new.weights)), (rows, columns)), shape)
        forest = minimum_spanning_tree(graph, overwrite=True).tocoo()
        return float(forest.data.sum())

    return _timed(weigh, stream, batch, batches)


def on_live_edges(stream: Stream, batch: int, batches: int) -> Run:
    edges = LiveEdges(stream.vertices)

    def weigh(changes: Updates) -> float:
        edges.update(changes)
        return float(minimum_spanning_tree(edges.matrix()).data.sum())

    return _timed(weigh, stream, batch, batches)


def _timed(weigh: Callable[[Updates], float], stream: Stream, batch: int, batches: int) -> Run:
    window = stream.window
    lines, updates, seconds = [], 0, 0.0
    for chunk in *stream.batches(0, window, window), *stream.batches(window, window + batch * batches, batch):
        started = perf_counter()
        weight = weigh(chunk)
        seconds += perf_counter() - started
        updates += len(chunk.records)
        lines.append({"updates": updates, "seconds": seconds, "answer": weight})
    return Run(lines)
