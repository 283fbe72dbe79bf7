from typing import Any

from mpcmpi.updates import Array

class RowParser:
    line: int
    fault: tuple[str, bytes] | None
    remarks: dict[str, tuple[int, bytes]]
    dates: bool
    def __init__(self, layout: Any, space: Any, line: int, no_deletions: bool, no_negative_weights: bool) -> None: ...
    def parse(
        self,
        data: bytes,
        file_bits: int,
        records: Array,
        places: Array,
        values: Array,
        kinds: Array,
        text: Array,
        weights: Array,
        times: Array,
    ) -> tuple[int, int, int]: ...
