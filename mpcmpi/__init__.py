"""Streaming MPC algorithms for graphs that keep changing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpcmpi.errors import AbsentEdgeError, CheckpointError, InputError, SketchFailure

if TYPE_CHECKING:
    from mpcmpi.api import (
        ApproximateMSF,
        Bipartiteness,
        Connectivity,
        Matching,
        MatchingSize,
        MinimumSpanningForest,
    )

__version__ = "0.1.0"
__all__ = [
    "AbsentEdgeError",
    "ApproximateMSF",
    "Bipartiteness",
    "CheckpointError",
    "Connectivity",
    "InputError",
    "Matching",
    "MatchingSize",
    "MinimumSpanningForest",
    "SketchFailure",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that each entry point imports only what it needs.
    if name in __all__:
        return getattr(import_module("mpcmpi.api"), name)
    raise AttributeError(f"module 'mpcmpi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
