"""The MPC model on MPI: rounds, their ledger, and failures. The only code that imports mpi4py."""

from mpcmpi.mpc.cluster import Cluster

__all__ = ["Cluster"]
