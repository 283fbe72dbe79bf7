"""Moves bytes between ranks: over MPI, or within the process where there is no MPI library."""

import atexit
import os
import sys
import time
from functools import cache
from types import ModuleType, TracebackType
from typing import Any, NoReturn

from mpcmpi.errors import InputError
from mpcmpi.mpc.launch import check_launch
from mpcmpi.updates import Array

_SPINS = 20
_SECONDS_BEFORE_SLEEPING = 0.05
_SECONDS_FOR_ALL_TO_EXIT = 5


@cache
def load_mpi() -> ModuleType | None:
    """mpi4py's MPI module, initialised, or None if it finds no MPI library."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


def library_name() -> str:
    mpi = load_mpi()
    if mpi is None:
        return "no MPI library (one rank only)"
    return " ".join(mpi.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


class SoloTransport:
    """One rank, which talks to itself."""

    rank = 0
    size = 1

    def swap_headers(self, outgoing: Array, incoming: Array) -> None:
        incoming[:] = outgoing

    def swap(self, outgoing: list[Any], incoming: list[Any]) -> None:
        raise AssertionError("one rank keeps its own bytes")

    def broadcast(self, buffer: Array) -> None:
        pass

    def close(self) -> None:
        pass


class MpiTransport:
    """A duplicate of the caller's communicator, so that our messages never meet theirs."""

    def __init__(self, mpi: ModuleType, comm: Any) -> None:
        self._mpi = mpi
        self._comm, duplicated = comm.Idup()
        _wait(duplicated)
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        _abort_on_uncaught_exception()

    def swap_headers(self, outgoing: Array, incoming: Array) -> None:
        _wait(self._comm.Ialltoall(outgoing, incoming))

    def swap(self, outgoing: list[Any], incoming: list[Any]) -> None:
        """Alltoallv; each side is [bytes, (counts, displacements)]."""
        _wait(self._comm.Ialltoallv([*outgoing, self._mpi.BYTE], [*incoming, self._mpi.BYTE]))

    def broadcast(self, buffer: Array) -> None:
        _wait(self._comm.Ibcast(buffer, 0))

    def close(self) -> None:
        if self._comm and not self._mpi.Is_finalized():
            self._comm.Free()


def open_transport(comm: Any) -> SoloTransport | MpiTransport:
    """The transport over `comm`, or over the world if it is None."""
    mpi = load_mpi()
    if comm is None:
        comm = mpi.COMM_WORLD if mpi else None
        check_launch(comm.Get_size() if comm else None)
    elif not (mpi and isinstance(comm, mpi.Intracomm) and comm):
        raise InputError(f"comm must be an mpi4py intracommunicator, not {comm!r}")
    return MpiTransport(mpi, comm) if mpi and comm.Get_size() > 1 else SoloTransport()


def abort_job(status: int) -> NoReturn:
    """Ends every rank, from any one."""
    sys.stderr.flush()
    mpi = load_mpi()
    if mpi and not mpi.Is_finalized() and mpi.COMM_WORLD.Get_size() > 1:
        time.sleep(0.1)  # the launcher drops output that it has not yet forwarded
        mpi.COMM_WORLD.Abort(status)
    os._exit(status)


def abort_if_exiting_alone(request: SystemExit) -> None:
    """For a failing `sys.exit`, which no exception hook sees: unless all ranks follow, it ends the job."""
    mpi = load_mpi()
    if request.code and mpi and not mpi.Is_finalized() and mpi.COMM_WORLD.Get_size() > 1:
        atexit.unregister(_exit_together)
        atexit.register(_exit_together, mpi, request.code if isinstance(request.code, int) else 1)


def _exit_together(mpi: ModuleType, status: int) -> None:
    if mpi.Is_finalized():
        return
    everyone, deadline = mpi.COMM_WORLD.Ibarrier(), time.monotonic() + _SECONDS_FOR_ALL_TO_EXIT
    while not everyone.Test():
        if time.monotonic() > deadline:
            rank = mpi.COMM_WORLD.Get_rank()
            print(f"mpcmpi: rank {rank} exited with status {status}, and not all did", file=sys.stderr)
            abort_job(status)
        time.sleep(0.01)


def _wait(request: Any) -> None:
    """MPI's own wait spins, which starves the ranks that share a core with it; this one gives way."""
    for _ in range(_SPINS):
        if request.Test():
            return
    patient_from = time.perf_counter() + _SECONDS_BEFORE_SLEEPING
    while not request.Test():
        if time.perf_counter() < patient_from:
            os.sched_yield()
        else:
            time.sleep(0.0001)


@cache
def _abort_on_uncaught_exception() -> None:
    """A rank that dies alone would wait in MPI_Finalize while the others wait for it in a round."""
    report = sys.excepthook

    def report_and_abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        abort_job(1)

    sys.excepthook = report_and_abort
