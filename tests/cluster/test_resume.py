"""A run that is saved, and continued on another rank count, gives what an unbroken run gives."""

import json

import pytest

from tests.cluster.support import answers, logged, records_of, results, write_sparse
from tests.launching import batches, run_cli

EVERY_PROBLEM = ["--problem", "connectivity,bipartite,approx-msf,matching,matching-size"]
INSERTING = ["--problem", "connectivity,bipartite,msf,matching,matching-size", "--insert-only"]
DECLARED = ["--vertices", 300, "--batch-size", 100]


def changing(tmp_path):
    return records_of(write_sparse(tmp_path / "source.txt", 1200, max_weight=50))


def growing(tmp_path):
    return records_of(write_sparse(tmp_path / "source.txt", 1200, max_weight=50, insert_only=True))


def named_and_timed(tmp_path):
    """Ten records a second, so that each period of 10 s is 100 lines."""
    rows = map(str.split, growing(tmp_path))
    return [f"é{u} é{v} {weight} {line // 10}\n" for line, (_, u, v, weight) in enumerate(rows)]


TIMED = ["--columns", "u,v,weight,time"]
CASES = {
    "lists": (changing, [*EVERY_PROBLEM, "--batch-size", 100, "--verify"], (2, 3)),
    "sketches": (changing, [*EVERY_PROBLEM, *DECLARED, "--exact-degree", 0], (3, 1)),
    "sampling": (changing, [*EVERY_PROBLEM, *DECLARED, "--exact-degree", 0, "--alpha", 2], (1, 2)),
    "insert only": (growing, [*INSERTING, *DECLARED, "--alpha", 2], (2, 1)),
    "names, time window": (named_and_timed, [*EVERY_PROBLEM, *TIMED, "--every", 10, "--window", 25], (2, 3)),
    "edge window": (named_and_timed, [*TIMED, "--batch-size", 100, "--window-edges", 250, "--sort"], (1, 2)),
}


@pytest.mark.parametrize(("source", "options", "ranks"), CASES.values(), ids=CASES)
def test_a_file_that_has_grown(tmp_path, source, options, ranks):
    lines, stream = source(tmp_path), tmp_path / "stream.txt"

    def run(name, *more, ranks=1):
        outputs = ["--out", tmp_path / name, "--events", tmp_path / f"{name}.jsonl", "--json"]
        return answers(batches(run_cli(stream, *options, *outputs, *more, ranks=ranks)))

    resuming = ["--checkpoint", tmp_path / "saved", "--resume"]
    stream.write_text("".join(lines[:600]))
    printed = run("broken", *resuming, ranks=ranks[0])
    stream.write_text("".join(lines))
    printed += run("broken", *resuming, ranks=ranks[1])

    assert len(printed) == 12
    assert printed == run("unbroken")
    assert results(tmp_path / "broken") == results(tmp_path / "unbroken")
    assert (tmp_path / "broken.jsonl").read_text() == (tmp_path / "unbroken.jsonl").read_text() != ""


@pytest.mark.parametrize("exact_degree", [0, 1000])
def test_on_the_same_rank_count_even_the_forest_is_the_same(tmp_path, exact_degree):
    options = ["stream.bin", "--batch-size", 100, "--exact-degree", exact_degree, "--json"]
    for updates in 600, 1200:
        write_sparse(tmp_path / "stream.bin", updates)
        batches(run_cli(*options, "--checkpoint", "saved", "--resume", "--out", "a", ranks=2, cwd=tmp_path))
    batches(run_cli(*options, "--out", "b", ranks=2, cwd=tmp_path))
    assert (tmp_path / "a/forest.csv").read_text() == (tmp_path / "b/forest.csv").read_text()


def test_further_files_with_or_without_the_earlier_ones(tmp_path):
    lines = records_of(write_sparse(tmp_path / "whole.txt", 900))
    for day in range(3):
        (tmp_path / f"{day}.txt").write_text("".join(lines[300 * day : 300 * day + 300]))
    resuming = [*DECLARED, "--json", "--checkpoint", "saved", "--resume", "--out", "broken"]
    for files, first in (["0.txt"], 1), (["0.txt", "1.txt"], 4), (["2.txt"], 7):
        printed = batches(run_cli(*files, *resuming, cwd=tmp_path))
        assert [record["batch"] for record in printed] == [first, first + 1, first + 2]
    batches(run_cli("whole.txt", *DECLARED, "--json", "--out", "unbroken", cwd=tmp_path))
    assert results(tmp_path / "broken") == results(tmp_path / "unbroken")


def test_resuming_a_finished_run_writes_its_results_again(tmp_path):
    stream = write_sparse(tmp_path / "stream.bin", 900)
    options = [stream, "--batch-size", 100, "--json", "--checkpoint", "saved", "--checkpoint-every", 2]
    first = batches(run_cli(*options, "--out", "first", ranks=2, cwd=tmp_path))
    assert batches(run_cli(*options, "--resume", "--out", "again", cwd=tmp_path)) == []
    assert logged(tmp_path / "again") == first
    assert results(tmp_path / "again") == results(tmp_path / "first")
    assert json.loads((tmp_path / "again/summary.json").read_text())["batch"] == 9
    assert sorted(path.name for path in tmp_path.glob("saved/shard*")) == ["shard-5-0.bin", "shard-5-1.bin"]


def test_a_bad_line_can_be_mended_and_the_run_resumed(tmp_path):
    lines, stream = records_of(write_sparse(tmp_path / "whole.txt", 900)), tmp_path / "stream.txt"
    options = [stream, *DECLARED, "--json", "--checkpoint", "saved", "--checkpoint-every", 3, "--resume"]
    stream.write_text("".join([*lines[:550], "+ 1 300\n", *lines[551:]]))
    assert run_cli(*options, "--out", "broken", cwd=tmp_path).returncode == 2
    stream.write_text("".join(lines))
    assert batches(run_cli(*options, "--out", "broken", cwd=tmp_path))[0]["batch"] == 4
    batches(run_cli(stream, *DECLARED, "--json", "--out", "unbroken", cwd=tmp_path))
    assert results(tmp_path / "broken") == results(tmp_path / "unbroken")
