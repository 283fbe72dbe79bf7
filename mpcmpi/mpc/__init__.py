"""The MPC model on MPI: rounds, their ledger, ownership and failures. The only code that imports mpi4py."""

from mpcmpi.mpc.cluster import Cluster, join
from mpcmpi.mpc.partition import Partition

__all__ = ["Cluster", "Partition", "join"]
