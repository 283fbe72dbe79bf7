"""Which accounts have been linked by payments in the last week, day by day?

    mpiexec -n 2 python examples/payments_window.py [LOG.csv]

The log has the columns source, target and time. Without one, a small log is made up.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI

import mpcmpi
from mpcmpi.streams import read_batches


def made_up_log(folder: str) -> Path:
    random = np.random.default_rng(0)
    times = np.datetime64("2026-03-01T00:00:00") + np.sort(random.integers(21 * 86400, size=900))
    rows = [f"acct{random.integers(500)},acct{random.integers(500)},{time}\n" for time in times]
    path = Path(folder, "payments.csv")
    path.write_text("source,target,time\n" + "".join(rows))
    return path


def main() -> None:
    comm = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as folder, mpcmpi.Connectivity(0) as graph:
        graph.track_events()
        # One rank reads; the others pass no edges, and still hold their share of the graph.
        days = None
        if comm.rank == 0:
            days = read_batches(sys.argv[1] if sys.argv[1:] else made_up_log(folder), every="1d", window="7d")
        while True:
            day = next(days, None) if days else None
            accounts = comm.bcast(day and day.vertices)
            if accounts is None:
                break
            graph.grow(accounts)
            events = graph.update(insert=day.insert, delete=day.delete) if day else graph.update()
            if day:
                merged = [event.after[0] for event in events if event.kind == "merge"]
                news = ""
                if merged:
                    label, size = max(merged, key=lambda component: component.size)
                    news = f"; the largest merge made {size}, with {day.names([label])[0]}"
                print(f"day {day.number}: {graph.num_components} groups, the largest of {graph.largest}{news}")


if __name__ == "__main__":
    main()
