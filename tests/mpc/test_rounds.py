from contextlib import closing

import numpy as np
import pytest

from mpcmpi.errors import AbsentEdgeError, InputError
from mpcmpi.mpc import Cluster, Partition

pytestmark = pytest.mark.mpi
RECORD = np.dtype([("sender", "u1"), ("number", "<u4")])  # five bytes, so that pieces split records


@pytest.fixture(params=["whole", "local memory", "message limit"])
def limited(request, monkeypatch):
    if request.param == "message limit":
        monkeypatch.setattr("mpcmpi.mpc.cluster.MAX_MESSAGE_BYTES", 4096)
    with closing(Cluster(local_memory=4096 if request.param == "local memory" else None)) as cluster:
        yield cluster
        largest = max(cluster.collect("largest", cluster.ledger.max_round_bytes))
        assert (largest > 4096) == (request.param == "whole")


def records_of(sender, count):
    records = np.empty(count, RECORD)
    records["sender"], records["number"] = sender, np.arange(count)
    return records


def test_an_uneven_exchange_arrives_in_order(limited):
    def count(sender, receiver):
        return 0 if (sender + receiver) % 3 == 2 else 3001 + 1000 * sender + 7 * receiver

    ranks = range(limited.size)
    outgoing = np.concatenate([records_of(limited.rank, count(limited.rank, rank)) for rank in ranks])
    arrived, counts = limited.exchange("test", outgoing, np.array([count(limited.rank, rank) for rank in ranks]))
    assert counts.tolist() == [count(rank, limited.rank) for rank in ranks]
    assert arrived.tolist() == np.concatenate([records_of(rank, count(rank, limited.rank)) for rank in ranks]).tolist()
    entry = limited.ledger.entries["test"]
    assert (entry.sent_bytes, entry.received_bytes) == (outgoing.nbytes, arrived.nbytes)
    assert entry.rounds == limited.ledger.rounds


def test_gather_and_broadcast_carry_several_arrays(limited):
    everyone = np.concatenate([records_of(rank, 2000 + rank) for rank in range(limited.size)])
    mine = records_of(limited.rank, 2000 + limited.rank)
    gathered = limited.gather("up", mine, np.empty(0), np.array([limited.rank]))
    assert limited.is_root or not any(map(len, gathered))
    records, nothing, ranks = limited.broadcast("down", *gathered)
    assert (records.tolist(), len(nothing), ranks.tolist()) == (everyone.tolist(), 0, list(range(limited.size)))
    assert limited.allgather("all", mine).tolist() == everyone.tolist()


def test_questions_are_answered_by_the_owners(limited):
    partition = Partition(limited)
    vertices = np.random.default_rng(limited.rank).integers(10**6, size=3000, dtype=np.uint32)
    answers = partition.ask("test", vertices, vertices, lambda asked: asked.astype(np.int64) * 100 + limited.rank)
    assert answers.tolist() == (vertices.astype(np.int64) * 100 + partition.owners(vertices)).tolist()


@pytest.mark.parametrize(("bound", "levels"), [(8, [1, 1, 1, 1]), (2048, [1, 1, 2, 2])])
def test_the_merge_tree_is_as_wide_as_local_memory_allows(bound, levels):
    with closing(Cluster(local_memory=4096)) as cluster:
        total = cluster.reduce_up_tree("sum", np.array([cluster.rank + 1]), lambda got: got.cumsum()[-1:], bound)
        assert total.tolist() == ([sum(range(cluster.size + 1))] if cluster.is_root else [])
        assert cluster.size > 4 or cluster.ledger.rounds == levels[cluster.size - 1]


def test_one_ranks_error_is_raised_on_all(cluster):
    with pytest.raises(AbsentEdgeError) as caught, cluster.together("test"):
        if cluster.rank == cluster.size - 1:
            raise AbsentEdgeError(3, 4, 0.5)
    assert (caught.value.u, caught.value.v, caught.value.weight) == (3, 4, 0.5)


def test_ranks_in_different_rounds_get_an_error(cluster):
    if cluster.size == 1:
        pytest.skip("needs two ranks")
    with pytest.raises(RuntimeError, match="a collective was skipped"):
        cluster.allgather(f"round {cluster.rank}", np.zeros(1))


@pytest.mark.parametrize("size", [100, "64M", 5000.5])
def test_a_useless_local_memory_is_refused(size):
    with pytest.raises(InputError, match="local memory"):
        Cluster(local_memory=size)
