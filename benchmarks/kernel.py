"""The sketch update kernel alone, on one core: both ends of each edge, grouping by vertex included."""

import os
import time
from statistics import median

import numpy as np

from benchmarks.harness.tables import figure, row, short, table
from mpcmpi.kernels.records import COUNTED_ARC, pairs
from mpcmpi.kernels.sketches import Sketches, simd_path
from mpcmpi.updates import Array

VERTICES, COLUMNS, FILL, REPEATS = 8192, 24, 4_000_000, 7


def random_arcs(random: np.random.Generator, edges: int) -> tuple[Array, Array]:
    u = random.integers(VERTICES, size=edges)
    v = (u + random.integers(1, VERTICES, size=edges)) % VERTICES
    arcs = np.zeros(2 * edges, COUNTED_ARC)
    arcs["source"], arcs["target"], arcs["copies"] = np.append(u, v), np.append(v, u), 1
    return pairs(arcs["source"], np.zeros(2 * edges, np.uint32)), arcs


def updates_per_second(batch: int) -> float:
    random, sketches = np.random.default_rng(0), Sketches(0, COLUMNS)
    for _ in range(FILL // 500_000):
        sketches.add(*random_arcs(random, 500_000))
    seconds = []
    for _ in range(REPEATS):
        keys, arcs = random_arcs(random, batch)
        started = time.perf_counter()
        sketches.add(keys, arcs)
        seconds.append(time.perf_counter() - started)
    return batch / median(seconds)


def main() -> None:
    table(f"{COLUMNS} columns, n = {VERTICES}, after {short(FILL)} edges.", "path", "batch", "M edge updates/s")
    for path in dict.fromkeys([simd_path(), "portable"]):
        os.environ["MPCMPI_SIMD"] = path
        for batch in 100_000, 1_000_000:
            row(path, short(batch), figure(updates_per_second(batch) / 1e6))


if __name__ == "__main__":
    main()
