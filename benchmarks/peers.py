"""Connectivity through the command line, beside SciPy, NetworKit and external peers on the same files."""

import sys
from collections import defaultdict
from statistics import median

from benchmarks.harness.processes import SKETCHED, BenchmarkError, Run, after_filling, measure
from benchmarks.harness.settings import Settings
from benchmarks.harness.streams import DENSE, SPARSE, Stream
from benchmarks.harness.tables import megabytes, rate, ratio, row, short, table

SCIPY = [sys.executable, "-m", "benchmarks.baselines.scipy_components"]
TIMED_BATCHES = {10_000: 80, 100_000: 30, 1_000_000: 5}
PEER_SECONDS = 1.0  # a peer that recomputes costs the same at every batch, so a few are enough
UNLIMITED = 1e9
OURS, ONE_RANK, ALL_SKETCHED = "mpcmpi", "mpcmpi, 1 rank", "mpcmpi, exact degree 0"


def run_peer(settings: Settings, command: list[str], stream: Stream, batch: int, batches: int, seconds: float) -> Run:
    # The clock starts a batch late: a peer may put off the work of the fill until the first deletion.
    start = stream.window + batch
    path = stream.file(settings, start + batch * batches)
    return measure(settings, [*command, path, start, batch, batches, seconds]).since(start)


def run_ours(
    settings: Settings, options: tuple[str, ...], stream: Stream, batch: int, batches: int, ranks: int = 0
) -> Run:
    run = after_filling(settings, stream, batch, batches + 1, *options, ranks=ranks)
    return run.since(stream.window + batch)


def check_answers(name: str, run: Run, reference: Run) -> None:
    for given, expected in zip(run.batches, reference.batches, strict=False):
        if any(given.get(key) != expected[key] for key in ("updates", "components")):
            raise BenchmarkError(
                f"{name} counts {given.get('components')} components after {given['updates']} records, "
                f"but SciPy counts {expected['components']} after {expected['updates']}"
            )


def examine_peers(settings: Settings) -> None:
    """The timed streams nearly always have one component, so peers first face one that keeps changing."""
    task = Stream("sparse", 2048, 2000), 500, 6
    reference = run_peer(settings, SCIPY, *task, UNLIMITED)
    for name, command in settings.peers.items():
        check_answers(name, run_peer(settings, command, *task, UNLIMITED), reference)
    for options in (), SKETCHED:
        check_answers(OURS, run_ours(settings, options, *task), reference)


def _race(settings: Settings, stream: Stream, batch: int, batches: int) -> dict[str, list[Run]]:
    """Each repeat runs every program in turn, so that a slow minute of the machine hits them all."""
    variants: dict[str, tuple[tuple[str, ...], int]] = {OURS: ((), settings.ranks), ONE_RANK: ((), 1)}
    if stream.shape == "dense":
        variants[ALL_SKETCHED] = SKETCHED, settings.ranks
    task, seconds = (stream, batch, batches), PEER_SECONDS * settings.longer
    runs = defaultdict(list)
    for repeat in range(settings.repeats):
        runs["SciPy"].append(run_peer(settings, SCIPY, *task, seconds if repeat else UNLIMITED))
        for name, (options, ranks) in variants.items():
            runs[name].append(run_ours(settings, options, *task, ranks))
        for name, command in settings.peers.items():
            runs[name].append(run_peer(settings, command, *task, seconds))
        for name, made in runs.items():
            check_answers(name, made[-1], runs["SciPy"][0])
    return runs


def main(settings: Settings) -> None:
    examine_peers(settings)
    table(
        f"After the window has filled, file reading included; medians of {settings.repeats}. "
        "Every timed answer agrees with SciPy's.",
        *("stream, batch", "program", "M updates/s", "times SciPy", "mpcmpi / program", "peak RSS, MB"),
    )
    for stream in DENSE, SPARSE:
        for batch, batches in TIMED_BATCHES.items():
            label = f"{stream.shape} {short(batch)}"
            if not settings.wants(label):
                continue
            sizes = settings.edges(batch), settings.batches(batches)
            runs = _race(settings, stream.sized(settings), *sizes)
            for name in sorted(runs, key=lambda name: not name.startswith(OURS)):
                made = runs[name]
                peak = megabytes(median(run.peak_rss for run in made))
                row(label, name, rate(made), ratio(made, runs["SciPy"]), ratio(runs[OURS], made), peak)
