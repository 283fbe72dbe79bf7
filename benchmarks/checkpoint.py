"""`python -m benchmarks.checkpoint`: saving, beside a plain synced write of the same bytes.

Under mpiexec, every rank writes its own file in both.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness.tables import figure, megabytes, row, table
from mpcmpi import Connectivity
from mpcmpi.generators import generate
from mpcmpi.mpc import Cluster

# label, vertices, edges, exact degree
_STATES = [("lists", 1 << 20, 10_000_000, None), ("sketches", 1 << 16, 2_000_000, 0)]
_TINY = 1000


def _filled(cluster: Cluster, vertices: int, edges: int, exact_degree: int | None) -> Connectivity:
    graph = Connectivity(vertices, exact_degree=exact_degree)
    for chunk in generate("dense", vertices, edges, edges, chunk_records=1 << 20):
        records = chunk.records[cluster.rank :: cluster.size]
        graph.update(np.column_stack([records["u"], records["v"]]))
    return graph


def _write_and_sync(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _seconds(cluster: Cluster, action: Callable[[], object]) -> float:
    """Of the slowest rank."""
    cluster.agree("start")
    started = time.perf_counter()
    action()
    return max(cluster.collect("stop", time.perf_counter() - started))


def _measure(cluster: Cluster, graph: Connectivity, parent: str | None) -> tuple[int, float, float, float]:
    """The bytes, and the seconds to save them, to write them plainly, and to load them. All files are new."""
    with ExitStack() as scratch:
        name = scratch.enter_context(tempfile.TemporaryDirectory(dir=parent)) if cluster.is_root else None
        folder = Path(cluster.share("folder", name))
        saving = _seconds(cluster, partial(graph.save, folder))
        data = (folder / f"shard-1-{cluster.rank}.bin").read_bytes()
        plain = _seconds(cluster, partial(_write_and_sync, folder / f"plain-{cluster.rank}", data))
        loading = _seconds(cluster, lambda: Connectivity.load(folder).close())
        return sum(cluster.collect("bytes", len(data))), saving, plain, loading


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.checkpoint", description=__doc__)
    parser.add_argument("--folder", metavar="DIR", help="on the disk to measure (default: the temporary folder)")
    parser.add_argument("--repeats", type=int, default=5, metavar="R", help="runs behind each median")
    parser.add_argument("--tiny", action="store_true", help="sizes that test this program and measure nothing")
    options = parser.parse_args(arguments)
    shrink = _TINY if options.tiny else 1
    with closing(Cluster()) as cluster:
        if cluster.is_root:
            table(
                f"Connectivity; ranks: {cluster.size}. Loading may read from the page cache.",
                *("state", "MB", "save, MB/s", "plain write, MB/s", "save / plain", "load, MB/s"),
            )
        for label, vertices, edges, exact_degree in _STATES:
            with _filled(cluster, vertices // shrink, edges // shrink, exact_degree) as graph:
                runs = [_measure(cluster, graph, options.folder) for _ in range(options.repeats)]
            size, saving, plain, loading = map(median, zip(*runs, strict=True))
            if cluster.is_root:
                speeds = megabytes(size / saving), megabytes(size / plain), figure(plain / saving)
                row(label, megabytes(size), *speeds, megabytes(size / loading))


if __name__ == "__main__":
    main()
