"""The minimum spanning forests beside SciPy, and bipartiteness beside connectivity."""

from dataclasses import replace

from benchmarks.baselines import scipy_forests
from benchmarks.harness.processes import BenchmarkError, Run, after_filling, python_api
from benchmarks.harness.settings import Settings
from benchmarks.harness.streams import DENSE, SPARSE
from benchmarks.harness.tables import megabytes, rate, ratio, rounds, row, table

BATCH = 100_000
EPSILON = 0.1
WEIGHTED = replace(SPARSE, max_weight=10**6)


def worst_excess(ours: Run, exact: Run, allowed: float) -> float:
    """The most by which our weight is above the optimum, as a fraction; refuses one outside the promise."""
    pairs = zip(ours.timed("answer"), exact.timed("answer"), strict=True)
    excesses = [weight / optimum - 1 for weight, optimum in pairs]
    if min(excesses) < 0 or max(excesses) > allowed:
        raise BenchmarkError(f"weights are from {min(excesses):+.2e} to {max(excesses):+.2e} off SciPy's")
    return float(max(excesses))


def _forests(settings: Settings) -> None:
    table(
        "Weights from 1 to 1e6, 100k updates a batch, after the first 1M; input in memory for both. "
        "SciPy reruns on the last forest and the batch for msf, and on the live edges for approx-msf.",
        *("problem", "M updates/s", "SciPy", "times SciPy", "over the optimum"),
        *("rounds (median / most)", "state, MB"),
    )
    batch, batches = settings.edges(BATCH), settings.batches(10)
    for label, kind, baseline, options in [
        ("msf", "MinimumSpanningForest", scipy_forests.on_forest_and_batch, {}),
        ("approx-msf", "ApproximateMSF", scipy_forests.on_live_edges, {"epsilon": EPSILON}),
    ]:
        if not settings.wants(label):
            continue
        stream = replace(WEIGHTED, insert_only=label == "msf").sized(settings)
        stages = [(batch, stream.window // batch + batches)]
        ours, theirs, excess = [], [], 0.0
        for _ in range(settings.repeats):
            ours.append(python_api(settings, kind, stream, stages, options).since(stream.window))
            theirs.append(baseline(stream, batch, batches))
            excess = max(excess, worst_excess(ours[-1], theirs[-1], options.get("epsilon", 0)))
        cost = rounds(ours[0]), megabytes(max(ours[0].timed("state_bytes")))
        row(label, rate(ours), rate(theirs), ratio(ours, theirs), f"{excess:.2%}", *cost)


def _bipartite(settings: Settings) -> None:
    table(
        "Through the command line, 100k updates a batch.",
        *("problem", "M updates/s", "connectivity", "times the cost", "rounds (median / most)", "state, MB"),
    )
    for stream in SPARSE, DENSE:
        if not settings.wants(label := f"bipartite, {stream.shape}"):
            continue
        task = stream.sized(settings), settings.edges(BATCH), settings.batches(30)
        ours, plain = [], []
        for _ in range(settings.repeats):
            ours.append(after_filling(settings, *task, "--problem=bipartite"))
            plain.append(after_filling(settings, *task))
        cost = rounds(ours[0]), megabytes(max(ours[0].timed("state_bytes")))
        row(label, rate(ours), rate(plain), ratio(plain, ours), *cost)


def main(settings: Settings) -> None:
    _forests(settings)
    _bipartite(settings)
