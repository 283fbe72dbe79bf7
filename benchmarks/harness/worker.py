"""One rank of a job that drives the Python API; `processes.python_api` starts it."""

import ctypes
import json
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

import mpcmpi
from benchmarks.harness.streams import Stream
from mpcmpi.updates import DELETE, INSERT, Array, Updates

WORLD = MPI.COMM_WORLD
_ANSWERS = {"Connectivity": "num_components", "MinimumSpanningForest": "weight", "ApproximateMSF": "weight"}
_QUERY_REPEATS = 200


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def _release_freed_memory() -> None:
    """glibc keeps a batch's freed buffers for the next. Returning them slows that batch, so timed runs do not."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _slice(array: Array) -> Array:
    return np.array_split(array, WORLD.size)[WORLD.rank]


def _arguments(batch: Updates) -> dict[str, Array]:
    """This rank's slice of the batch, as a user would pass it."""
    records, arguments = _slice(batch.records), {}
    for name, op in ("insert", INSERT), ("delete", DELETE):
        chosen = records["op"] == op
        if chosen.any():
            arguments[name] = np.column_stack([records["u"][chosen], records["v"][chosen]])
            if batch.weights is not None:
                arguments[f"{name}_weights"] = _slice(batch.weights)[chosen]
    return arguments


def _slowest_rank(work: Callable[[], object]) -> float:
    WORLD.Barrier()
    started = perf_counter()
    work()
    return float(WORLD.allreduce(perf_counter() - started, MPI.MAX))


def _emit(line: dict[str, Any]) -> None:
    if WORLD.rank == 0:
        print(json.dumps(line))


def main(job: dict[str, Any]) -> None:
    stream = Stream(**job["stream"])
    kind = getattr(mpcmpi, job["problem"])
    WORLD.Barrier()
    resident_before = _resident_bytes()
    updates, seconds = 0, 0.0
    with kind(stream.vertices, **job["options"]) as graph:
        answer = partial(getattr, graph, _ANSWERS[job["problem"]])
        for size, count in job["stages"]:
            for batch in stream.batches(updates, updates + size * count, size):
                seconds += _slowest_rank(partial(graph.update, **_arguments(batch))) + _slowest_rank(answer)
                updates += size
                stats = graph.stats()
                line = {"updates": updates, "seconds": seconds, "answer": answer()}
                line["rss_growth"] = WORLD.allreduce(_resident_bytes() - resident_before)
                if job["trim"]:
                    _release_freed_memory()
                    line["rss_kept"] = WORLD.allreduce(_resident_bytes() - resident_before)
                _emit(line | stats._asdict())
        random = np.random.default_rng(0)
        for pairs in job["queries"]:
            durations = []
            for _ in range(_QUERY_REPEATS):
                us, vs = map(_slice, random.integers(stream.vertices, size=(2, pairs)))
                durations.append(_slowest_rank(partial(graph.connected, us, vs)))
            _emit({"pairs": pairs, "durations": durations})


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
