import gzip
import os
import random
import threading

import numpy as np
import pytest

from mpcmpi.errors import InputError
from tests.streams.support import batches, binary, gathered, ingester_of, records, rows, write

NAMES = ["7", "007", "-7", "-0", "+7", "1e5", "7.5", "Ann Lee", "é", "C#", 'say "x"', "a,b", "x" * 300]
NAMES += [str(number) for number in (0, 2**63, 2**64 - 1, 2**64, -(2**63), -(2**63) - 1)]


@pytest.mark.mpi
@pytest.mark.parametrize("batch_size", [7, 10_000])
def test_names_are_numbered_by_first_mention_and_come_back_as_written(cluster, shared_path, batch_size):
    choices = random.Random(0)
    mentions = [str(choices.getrandbits(9) << 50) for _ in range(600)] + choices.choices(NAMES, k=200)
    cells = ['"' + name.replace('"', '""') + '"' for name in mentions]
    text = "".join(f"{u},{v}\n" for u, v in zip(cells[0::2], cells[1::2], strict=True))
    ordered = list(dict.fromkeys(mentions))
    with ingester_of(cluster, write(cluster, shared_path / "a", text), batch_size=batch_size) as ingester:
        seen = [gathered(cluster, ingester, batch) for batch in ingester]
        spelled = ingester.names.text(np.arange(len(ordered) * cluster.is_root))
        found = ingester.names.find([*ordered, "absent", "", "y" * 70_000] if cluster.is_root else [])
        keys = cluster.allgather("test", ingester.names.order_keys(3))
    assert [name for batch in seen for record in batch.records for name in record[1:]] == mentions
    assert [batch.vertices for batch in seen] == [len(set(mentions[: 2 * batch.records_read])) for batch in seen]
    if cluster.is_root:
        assert spelled == ordered
        assert found.tolist() == [*range(len(ordered)), -1, -1, -1]

    def is_integer(name):
        return name.lstrip("-").isdigit() and str(int(name)) == name and -(2**63) <= int(name) < 2**64

    by_label = [ordered[vertex] for vertex in np.sort(keys, order=["kind", "value"])["vertex"]]
    integers = sorted(filter(is_integer, ordered[3:]), key=int)
    assert by_label == integers + [name for name in ordered[3:] if not is_integer(name)]


@pytest.mark.mpi
def test_the_dictionary_is_sharded_and_takes_four_rounds(cluster, shared_path):
    path = write(cluster, shared_path / "a", "".join(f"{i} n{i}\n" for i in range(5000)))
    with ingester_of(cluster, path) as ingester:
        next(iter(ingester))
        assert sum(entry.rounds for name, entry in cluster.ledger.entries.items() if name.startswith("names:")) == 4
        assert len(ingester.names.order_keys(0)) <= 1.1 * 10_000 / cluster.size


@pytest.mark.parametrize("header", ["% bip unweighted\n", "% bip unweighted\n% 1 2 3\n"])
def test_sides_are_found_by_name(cluster, file, header):
    with ingester_of(cluster, file(header + "2 2\n")) as ingester:
        (batch,) = ingester
        _, u, v = batch.updates.records[0].item()
        assert ingester.names.find(["L2", "R2", "2", "L3", "R0"]).tolist() == [u, v, -1, -1, -1]


@pytest.mark.mpi
@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_binary_files_are_shared_out(cluster, shared_path, compress):
    updates = [(i % 2, i % 7, i % 5) for i in range(103)]
    parts = [updates[:40], [], updates[40:]]
    paths = [write(cluster, shared_path / str(i), compress(binary(7, part))) for i, part in enumerate(parts)]
    seen = []
    with ingester_of(cluster, paths, batch_size=25, ingest="parallel") as ingester:
        for batch in ingester:
            assert len(batch.updates.records) <= -(-25 // cluster.size) or compress is gzip.compress
            seen += gathered(cluster, ingester, batch).records
        assert ingester.place_of_deletion(1, 3) == f"{paths[2]}: record 62"
        assert ingester.place_of_deletion(6, 6) is None
    assert seen == [("+-"[op], str(u), str(v)) for op, u, v in updates]
    assert (batch.number, batch.records_read, batch.fraction_done) == (5, 103, 1.0)
    assert cluster.share("test", batch.self_loops) == sum(u == v for _, u, v in updates)


@pytest.mark.mpi
def test_a_file_that_only_the_root_sees_is_read_there(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir(f"rank{cluster.rank}")
    monkeypatch.chdir(f"rank{cluster.rank}")
    if cluster.is_root:
        (tmp_path / "rank0" / "a").write_bytes(binary(3, [(0, 1, 2), (0, 0, 1)]))
    assert records("a") == rows("+ 1 2 | + 0 1")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("content", "message"),
    [("1 2\n" * 11 + "3\n", "a:12: "), (binary(3, [(0, 1, 2)] * 11 + [(0, 3, 1)]), "a: record 12: ")],
)
def test_whole_batches_come_before_the_error_that_all_ranks_raise(cluster, shared_path, content, message):
    read = []
    with pytest.raises(InputError, match=message):
        for batch in batches(write(cluster, shared_path / "a", content), batch_size=4):
            read.append(batch.records_read)
    assert read == [4, 8]


@pytest.mark.mpi
def test_a_deletion_is_traced_to_its_line(cluster, shared_path):
    path = write(cluster, shared_path / "a", "+ a b\n# c\n- b a\n+ a b\n")
    with ingester_of(cluster, path) as ingester:
        next(iter(ingester))
        assert ingester.place_of_deletion(0, 1) == f"{path}:3"


@pytest.mark.parametrize(
    ("pieces", "options"),
    [
        ([b"1 2\n", b"2 3\r", b"\n3 4\n"], {"batch_size": 1}),
        ([b"source,target\n1,2\n2,3\n", b"3,4\n4,5\n"], {"batch_size": 2}),
        ([b"1 2 0\n2 3 10\n", b"3 4 20\n"], {"every": "10", "columns": "u,v,time"}),
        ([binary(5, [(0, 1, 2)] * 2, count=4), binary(5, [(0, 1, 2)] * 2)[12:]], {"batch_size": 2}),
    ],
)
def test_a_live_feed_gets_each_batch_at_once(tmp_path, pieces, options):
    os.mkfifo(path := tmp_path / "feed")
    answered, in_time = threading.Semaphore(0), []

    def feed():
        with open(path, "wb", buffering=0) as pipe:
            for piece in pieces:
                pipe.write(piece)
                in_time.append(answered.acquire(timeout=10))

    (writer := threading.Thread(target=feed)).start()
    for _ in batches(path, **options):
        answered.release()
    writer.join()
    assert in_time == [True] * len(pieces)
