"""The account of every round: its name, its bytes and its time."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpcmpi.kernels.envelopes import Accounts


class Ledger(Accounts):
    """One rank's rounds: totals by name, and the count and the largest since `start_batch`."""

    def start_batch(self) -> None:
        self.rounds = 0
        self.max_round_bytes = 0

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Rounds made in this block are in the totals, but are no part of the batch."""
        batch = self.rounds, self.max_round_bytes
        yield
        self.rounds, self.max_round_bytes = batch

    def totals(self) -> dict[str, dict[str, float]]:
        return {name: entry.as_dict() for name, entry in self.entries.items() if entry.rounds}
