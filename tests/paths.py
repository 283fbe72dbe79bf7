"""Forces a forest's batches down one path, or switches between the two."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from mpcmpi.forest import euler
from mpcmpi.problems import rebuild
from mpcmpi.problems.choice import PathChoice

PATHS = ["repair", "rebuild", "either"]


@contextmanager
def forcing(path, seed=0):
    """Every batch takes `path`; "either" draws one, the same on every rank.

    Small graphs would fold after every splice, so here each rank folds only now and then, at times of its own.
    They also settle their shifts, and hook their nodes, as only large ones would.
    """
    paths, folds = np.random.default_rng(seed), np.random.default_rng(seed + 1)

    def restarts(*_):
        return paths.random() < 0.4 if path == "either" else path == "rebuild"

    def is_due_to_fold(tours):
        return (folds.integers(5) + tours.edge_count) % 5 == 0

    with (
        patch.object(PathChoice, "restarts", restarts),
        patch.multiple(euler, is_due_to_fold=is_due_to_fold, is_due_to_settle=lambda _: folds.integers(2)),
        patch.object(rebuild, "_FEW_NODES", 8),
    ):
        yield
