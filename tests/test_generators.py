import io
import subprocess
import sys
from collections import Counter
from math import comb

import networkx as nx
import numpy as np
import pytest

from mpcmpi.errors import InputError
from mpcmpi.generate import main
from mpcmpi.generators import SHAPES, generate, write_stream
from mpcmpi.updates import DELETE, INSERT, UPDATE


def records_of(*arguments, **options):
    return np.concatenate([chunk.records for chunk in generate(*arguments, **options)])


def pairs_of(records):
    return [frozenset((u, v)) for _, u, v in records.tolist()]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("vertices", [2, 3, 10, 33, 200])
def test_every_deletion_names_a_live_edge_and_its_weight(shape, vertices):
    live = Counter()
    deletions = 0
    for chunk in generate(shape, vertices, updates=8000, max_weight=50, seed=vertices, chunk_records=777):
        for (op, u, v), weight in zip(chunk.records.tolist(), chunk.weights.tolist(), strict=True):
            assert u != v and max(u, v) < vertices and weight in range(1, 51)
            live[u, v, weight] += 1 if op == INSERT else -1
            deletions += op == DELETE
            assert live[u, v, weight] >= 0
    assert deletions > 2000


@pytest.mark.parametrize("vertices", [2, 3, 4, 5, 64, 101])
def test_random_edges_visit_every_pair_before_any_repeats(vertices):
    pairs = comb(vertices, 2)
    edges = pairs_of(records_of("dense", vertices, updates=2 * pairs, insert_only=True))
    assert len(set(edges[:pairs])) == pairs
    assert edges[:pairs] == edges[pairs:]


def test_the_window_fills_and_then_drops_its_oldest_edge():
    records = records_of("sparse", 100, 150, 1000)
    assert records["op"].tolist() == [INSERT] * 150 + [DELETE, INSERT] * 425
    assert pairs_of(records[records["op"] == DELETE]) == pairs_of(records[records["op"] == INSERT])[:425]


def degrees_of(records, vertices):
    return np.bincount(np.concatenate([records["u"], records["v"]]), minlength=vertices)


def test_random_degrees_are_poisson_and_kronecker_has_hubs():
    degrees = degrees_of(records_of("sparse", 20000, 40000, 40000), 20000)
    assert degrees.var() == pytest.approx(degrees.mean(), rel=0.05)
    assert degrees_of(records_of("kronecker", 20000, 40000, 40000), 20000).max() > 20 * degrees.max()


@pytest.mark.parametrize("shape", ["ring", "cliques"])
def test_deletions_disconnect(shape):
    graph = nx.Graph()
    splits = []
    for op, u, v in records_of(shape, 120, updates=1500).tolist():
        if op == INSERT:
            assert not graph.has_edge(u, v)
            graph.add_edge(u, v)
        else:
            graph.remove_edge(u, v)
            splits.append(not nx.has_path(graph, u, v))
    assert all(splits) if shape == "ring" else 0.3 < np.mean(splits) < 1


@pytest.mark.parametrize("shape", SHAPES)
def test_the_stream_depends_on_the_seed_and_not_on_the_chunks(shape):
    records = records_of(shape, 50, seed=1)
    assert np.array_equal(records, records_of(shape, 50, seed=1, chunk_records=7))
    assert np.array_equal(records[71:], records_of(shape, 50, seed=1, skip=71))
    assert not np.array_equal(records, records_of(shape, 50, seed=2))


def test_both_formats_hold_the_stream(tmp_path):
    arguments = ["sparse", "--vertices", "700M", "--window", "30", "--updates", "1k", "-o"]
    assert main([*arguments, str(tmp_path / "s.bin")]) == 0
    assert main([*arguments, str(tmp_path / "s.txt"), "--max-weight", str(2**53)]) == 0
    (chunk,) = generate("sparse", 700_000_000, 30, 1000, max_weight=2**53)
    assert np.fromfile(tmp_path / "s.bin", "<u4,<u8", 1).tolist() == [(700_000_000, 1000)]
    assert np.array_equal(np.fromfile(tmp_path / "s.bin", UPDATE, offset=12), chunk.records)
    rows = zip(chunk.records.tolist(), chunk.weights.tolist(), strict=True)
    expected = [f"{'+-'[op]} {u} {v} {int(weight)}" for (op, u, v), weight in rows]
    assert (tmp_path / "s.txt").read_text().splitlines()[1:] == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("dense --vertices 10 --window 46", "from 1 to 45"),
        ("ring --vertices 1", "vertex count"),
        ("ring --seed -1", "seed"),
        ("sparse --max-weight 0", "weight"),
        ("sparse --max-weight 9 --format binary", "no weights"),
    ],
)
def test_bad_options_leave_no_file(arguments, cause, tmp_path, capsys):
    assert main([*arguments.split(), "-o", str(tmp_path / "stream")]) == 2
    assert cause in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_a_wrong_record_count_is_refused():
    with pytest.raises(InputError, match="promises 11"):
        write_stream(io.BytesIO(), generate("ring", updates=10), 1024, 11, "binary")


def test_an_endless_stream_stops_quietly_when_its_reader_does():
    command = [sys.executable, "-m", "mpcmpi.generate", "sparse", "--updates", "1000G"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"#")
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0
