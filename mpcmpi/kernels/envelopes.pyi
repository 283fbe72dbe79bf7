from collections.abc import Callable

from mpcmpi.updates import Array

DONE: int
OUT_OF_STEP: int
OBJECTED: int

class Entry:
    tag: int
    rounds: int
    sent_bytes: int
    received_bytes: int
    def as_dict(self) -> dict[str, float]: ...

class Stopwatch:
    def __enter__(self) -> None: ...
    def __exit__(self, kind: object, error: object, trace: object) -> None: ...

class Accounts:
    entries: dict[str, Entry]
    repeated: Stopwatch
    rounds: int
    max_round_bytes: int
    def entry(self, name: str) -> Entry: ...
    def record(self, entry: Entry, started: float, sent: int, received: int) -> None: ...

class Envelopes:
    sizes: Array
    starts: Array
    arriving: Array
    pending: int
    started: float
    def __init__(
        self, ranks: int, size: int, limit: int, accounts: Accounts, swap: Callable[[Array, Array], None]
    ) -> None: ...
    def to_each(self, name: str, records: Array, counts_array: Array) -> Array: ...
    def to_first(self, name: str, array: Array, count: int) -> Array: ...
    def lodge_objection(self) -> None: ...

def pack(arrays: tuple[Array, ...]) -> Array: ...
def unpack(data: Array, message_sizes_array: Array, like: tuple[Array, ...]) -> list[Array]: ...
def concatenate(parts: list[Array]) -> Array: ...
