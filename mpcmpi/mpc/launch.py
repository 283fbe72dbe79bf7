"""Catches the launch in which several tasks each believe that they are alone."""

import os

from mpcmpi.errors import InputError

# (task count, task number), as Hydra, Open MPI and srun set them; the innermost launcher first.
_LAUNCHER_VARIABLES = [
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]


def launched_as() -> tuple[int, int]:
    """The launcher's task count and this task's number; (1, 0) without a launcher."""
    for count, number in _LAUNCHER_VARIABLES:
        if os.environ.get(count, "").isdigit() and os.environ.get(number, "").isdigit():
            return int(os.environ[count]), int(os.environ[number])
    return 1, 0


def check_launch(world_size: int | None) -> None:
    """Refuses to run as one rank of several; `world_size` is None where there is no MPI library."""
    tasks, _ = launched_as()
    if tasks > 1 and world_size is None:
        raise InputError(
            f"launched as {tasks} tasks, but mpi4py finds no MPI library: load your cluster's MPI "
            "module, or install one with `pip install mpich`"
        )
    if tasks > 1 and world_size == 1:
        raise InputError(
            f"launched as {tasks} tasks, but each is alone in its MPI world and would repeat the whole job: "
            "use `srun --mpi=pmi2` (MPICH), `srun --mpi=pmix` (Open MPI), or the mpiexec of the MPI "
            "library that mpi4py loads"
        )
