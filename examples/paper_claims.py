"""Two claims of "Streaming Graph Algorithms in the Massively Parallel Computation Model", from the ledger.

    mpiexec -n 2 python examples/paper_claims.py

Every vertex is sketched, as in the paper. The rounds of a batch do not grow with n, and the memory grows
only with the logarithm of the number of edges.
"""

import numpy as np
from mpi4py import MPI

import mpcmpi

COMM = MPI.COMM_WORLD


def my_share(seed: int, n: int, count: int) -> np.ndarray:
    return np.random.default_rng([seed, COMM.rank]).integers(n, size=(count // COMM.size, 2))


def show(line: str) -> None:
    if COMM.rank == 0:
        print(line)


def rounds_against_vertices() -> None:
    show("vertices  most rounds in a batch")
    for n in (1 << 8, 1 << 11, 1 << 14):
        batches = [my_share(seed, n, n // 4) for seed in range(14)]
        rounds = []
        with mpcmpi.Connectivity(n, exact_degree=0) as graph:
            for index, batch in enumerate(batches):
                graph.update(insert=batch, delete=batches[index - 8] if index >= 8 else None)
                rounds.append(graph.stats().rounds)
            ledger = graph.ledger
        show(f"{n:8}  {max(rounds)}")
    show("\nrank 0's rounds in the last run:")
    for name, entry in ledger.items():
        show(f"  {name:22} {entry['rounds']:4} rounds {entry['sent_bytes']:10} bytes sent")


def memory_against_edges(n: int = 2048) -> None:
    show("\ninsertions  state bytes for each vertex")
    with mpcmpi.Connectivity(n, exact_degree=0) as graph:
        inserted = 0
        for total in (10**4, 10**5, 10**6):
            graph.update(insert=my_share(total, n, total - inserted))
            inserted = total
            show(f"{total:10}  {graph.stats().state_bytes // n}")


if __name__ == "__main__":
    rounds_against_vertices()
    memory_against_edges()
