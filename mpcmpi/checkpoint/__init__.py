"""Checkpoints: shards written in parallel, and a manifest committed last. docs/checkpoints.md has the format."""

from mpcmpi.checkpoint.folder import CheckpointFolder

__all__ = ["CheckpointFolder"]
