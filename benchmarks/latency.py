"""How long one small batch and one query take, through the Python API."""

import numpy as np

from benchmarks.harness.processes import Run, python_api
from benchmarks.harness.settings import Settings
from benchmarks.harness.streams import DENSE, SPARSE
from benchmarks.harness.tables import milliseconds, row, table

TIMED_BATCHES = {1: 500, 100: 200, 10_000: 50}
QUERY_PAIRS = [1, 10_000]


def _spread(durations: list[float]) -> list[str]:
    return [milliseconds(value) for value in (*np.percentile(durations, [50, 90]), max(durations))]


def main(settings: Settings) -> None:
    table(
        "Milliseconds until the slowest rank returns, after the window has turned over once.",
        *("stream", "call", "median", "90th percentile", "longest"),
    )
    stages = [(size, settings.batches(count)) for size, count in TIMED_BATCHES.items()]
    for stream in DENSE.sized(settings), SPARSE.sized(settings):
        for ranks in sorted({1, settings.ranks}):
            if not settings.wants(label := f"{stream.shape}, {ranks} rank{'s' * (ranks > 1)}"):
                continue
            warming = 12  # batches of a quarter of the window
            plan = [(stream.window // 4, warming), *stages]
            run = python_api(settings, "Connectivity", stream, plan, {"seed": 0}, queries=QUERY_PAIRS, ranks=ranks)
            done = warming
            for size, count in stages:
                row(
                    label,
                    f"update of {size:,}",
                    *_spread(Run(run.batches[done - 1 : done + count]).durations),
                )
                done += count
            for line in run.batches[done:]:
                row(label, f"connected, {line['pairs']:,}", *_spread(line["durations"]))
