import sys

import pytest

from benchmarks import peers
from benchmarks.baselines import greedy, scipy_forests
from benchmarks.forests import worst_excess
from benchmarks.harness.processes import BenchmarkError, Run, measure
from benchmarks.harness.settings import Settings
from benchmarks.harness.streams import Stream
from benchmarks.rounds import profile

PEER = """
from benchmarks.baselines.protocol import serve
serve(lambda vertices: lambda batch: 1)
"""


def test_a_peer_that_always_counts_one_component_is_caught(tmp_path):
    settings = Settings(tmp_path, tiny=True, peers={"liar": [sys.executable, "-c", PEER]})
    with pytest.raises(BenchmarkError, match="liar counts 1 components after 2500 records"):
        peers.main(settings)


@pytest.mark.parametrize("vertices", [100, 2**16])
def test_the_scipy_baseline_counts_a_rings_gaps(tmp_path, vertices):
    ring = Stream("ring", vertices, vertices - 10)
    run = peers.run_peer(Settings(tmp_path), peers.SCIPY, ring, 7, 4, peers.UNLIMITED)
    assert [line["components"] for line in run.batches] == [11, 10, 11, 10, 11]


def test_peak_memory_is_the_programs_own(tmp_path):
    small, large = (
        measure(Settings(tmp_path), [sys.executable, "-S", "-c", f"b'x' * {size}"]).peak_rss
        for size in (1, 100_000_000)
    )
    assert small < 30e6 and 100e6 < large < 130e6


def test_the_forest_baselines_agree_and_a_weight_outside_the_promise_is_caught():
    task = Stream("sparse", 200, 300, max_weight=1000, insert_only=True), 50, 4
    exact = scipy_forests.on_live_edges(*task)
    assert worst_excess(scipy_forests.on_forest_and_batch(*task), exact, 0) == 0
    for factor in 0.999, 1.11:
        with pytest.raises(BenchmarkError):
            worst_excess(Run([{"answer": factor * line["answer"]} for line in exact.batches]), exact, 0.1)


def test_greedy_matches_all_of_a_complete_graph():
    whole, _ = greedy.rerun(Stream("dense", 10, 45), 2, 3)
    assert whole.timed("matching_size") == [5, 5, 5]


def test_more_ranks_shrink_shared_work_but_not_the_roots_own():
    def ledger(rounds, seconds, received):
        return {"plan": {"rounds": rounds, "compute_seconds": seconds, "received_bytes": received}}

    (plan,) = profile([ledger(1, 1, 0), ledger(1, 1, 0)], [ledger(3, 11, 80), ledger(3, 5, 0)], batches=2)
    assert (plan.count, plan.pattern) == (1, "to the root")
    cost = plan.projected(measured_ranks=2, ranks=8)
    assert (cost["root's own work"], cost["shared work"]) == (3, 0.5)
