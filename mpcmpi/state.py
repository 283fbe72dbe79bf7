"""What a checkpoint asks of anything that it saves."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mpcmpi.updates import Array

CHUNK_BYTES = 4 << 20  # state moves in chunks of about this size, so that saving needs little memory


class Stateful(Protocol):
    """State as JSON scalars, the same on every rank, and sections of records, spread over the ranks.

    Neither depends on the rank count. To restore, make the object as it was first made, then call
    `restore_scalars`, then `absorb` for each section in the order of `sections`.
    """

    def scalars(self) -> dict[str, Any]:
        """Collective."""

    def restore_scalars(self, scalars: dict[str, Any]) -> None:
        """Collective. Raises CheckpointError on every rank if they do not fit this object."""

    def sections(self) -> dict[str, np.dtype[Any]]:
        """The name and the record type of each section; asked after `restore_scalars`."""

    def export(self, section: str) -> Iterator[Array]:
        """This rank's records, in chunks. Makes no round."""

    def absorb(self, section: str, records: Array) -> None:
        """Collective. Takes one saved chunk, or an empty one, and sends its records where they now belong.

        The chunks that old rank s saved come to rank s % size, whole and in order.
        """


@dataclass(frozen=True)
class Section:
    """Saved records that each belong to the owner of one vertex."""

    dtype: np.dtype[Any]
    export: Callable[[], Iterable[Array]]
    vertices: Callable[[Array], Array]
    restore: Callable[[Array], None]


def chunks(count: int, item_bytes: int) -> Iterator[slice]:
    """Cuts `count` items into slices of about CHUNK_BYTES."""
    step = max(1, CHUNK_BYTES // item_bytes)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
