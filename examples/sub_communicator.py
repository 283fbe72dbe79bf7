"""mpcmpi inside your own mpi4py program: the even and the odd ranks each follow a graph of their own.

mpiexec -n 4 python examples/sub_communicator.py
"""

import numpy as np
from mpi4py import MPI

import mpcmpi

N = 1000


def main() -> None:
    world = MPI.COMM_WORLD
    team_number = world.rank % 2
    team = world.Split(team_number)
    ring = np.column_stack([np.arange(N), (np.arange(N) + 1) % N])
    broken = ring[:: N // (2 + 3 * team_number)]

    with mpcmpi.Connectivity(N, comm=team) as graph:
        # Each rank passes any share of a batch.
        graph.update(insert=ring[team.rank :: team.size])
        graph.update(delete=broken[team.rank :: team.size])
        near, far = graph.connected([1, 1], [2, N - 1])
        report = f"team {team_number}: {graph.num_components} arcs; 1-2 connected: {near}; 1-{N - 1}: {far}"

    reports = world.gather(report if team.rank == 0 else None)
    if reports:
        print("\n".join(filter(None, reports)))
    team.Free()


if __name__ == "__main__":
    main()
