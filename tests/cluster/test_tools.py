"""The soak and the benchmark, at sizes that only show that they work."""

import pytest

import mpcmpi
from tests.cluster.soak import has_right_forest, has_right_sides, run_stream
from tests.launching import run_python


@pytest.mark.parametrize("seed", [0, 8, 9])
def test_a_soak_stream_of_each_problem(seed):
    from mpi4py import MPI

    _, counts = run_stream(seed, MPI.COMM_SELF)
    assert counts["batches"] > 0 and counts["wrong"] == counts["failures"] == 0


@pytest.mark.parametrize(
    ("kind", "is_right", "held", "other"),
    [
        ("Connectivity", has_right_forest, [(0, 1), (1, 2)], [(0, 1)]),
        ("Connectivity", has_right_forest, [(0, 1), (1, 2)], [(0, 1), (0, 2)]),
        ("Bipartiteness", has_right_sides, [(0, 1), (1, 2)], [(0, 1), (1, 2), (0, 2)]),
        ("ApproximateMSF", has_right_forest, [(0, 1, 9)], [(0, 1, 9), (0, 1, 1)]),
    ],
)
def test_the_soak_sees_a_wrong_answer(kind, is_right, held, other):
    with getattr(mpcmpi, kind)(3) as graph:
        graph.update(held)
        assert is_right(graph, held) and not is_right(graph, other)


def test_the_checkpoint_benchmark(tmp_path):
    result = run_python("-m", "benchmarks.checkpoint", "--tiny", "--repeats", 1, "--folder", tmp_path, ranks=2)
    assert result.returncode == 0, result.stderr
    assert "| lists |" in result.stdout and "| sketches |" in result.stdout
    assert not list(tmp_path.iterdir())
