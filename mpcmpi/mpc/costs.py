"""What a batch cost, over all ranks."""

from typing import NamedTuple

import numpy as np

from mpcmpi.mpc.cluster import Cluster
from mpcmpi.updates import Array


class Costs(NamedTuple):
    rounds: int
    max_round_bytes: int
    state_bytes: int
    max_state_bytes: int


def batch_costs(cluster: Cluster, rounds: int, round_bytes: int, state_bytes: int, *others: int) -> tuple[Costs, Array]:
    """Collective, one round. Other numbers can share it: they come back with a row for each rank."""
    table = cluster.allgather("costs", np.array([round_bytes, state_bytes, *others])).reshape(cluster.size, -1)
    round_sizes, states = table[:, :2].T.tolist()
    return Costs(rounds, max(round_sizes), sum(states), max(states)), table[:, 2:]
