"""`mpiexec -n 2 python -m tests.cluster.big_round`: real rounds of over 2 GiB. Needs about 8 GB."""

from contextlib import closing

import numpy as np

from mpcmpi.mpc import Cluster

COUNT = (2**31 + 2**27) // 8
STEP = 1 << 22


def check(cluster, name, arrived):
    assert len(arrived) == COUNT
    for start in range(0, COUNT, STEP):
        assert np.array_equal(arrived[start : start + STEP], np.arange(start, start + STEP))
    print(f"{name}: {arrived.nbytes} bytes arrived intact, in {cluster.ledger.rounds} pieces", flush=True)


def main():
    with closing(Cluster()) as cluster:
        assert cluster.size == 2, "run this on 2 ranks"
        numbers = np.arange(COUNT if cluster.is_root else 0)
        cluster.ledger.start_batch()
        arrived, _ = cluster.exchange("big", numbers, np.array([0, len(numbers)]))
        if not cluster.is_root:
            check(cluster, "exchange", arrived)
        del arrived
        cluster.ledger.start_batch()
        (arrived,) = cluster.broadcast("big", numbers)
        if not cluster.is_root:
            check(cluster, "broadcast", arrived)


if __name__ == "__main__":
    main()
