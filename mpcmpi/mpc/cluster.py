"""Named rounds over typed buffers. One rank is one MPC machine, and rank 0 is the root."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from numbers import Integral
from time import perf_counter
from typing import Any
from zlib import crc32

import numpy as np

from mpcmpi import errors
from mpcmpi.kernels.envelopes import Envelopes, concatenate, pack, unpack
from mpcmpi.kernels.routing import sort_by_rank
from mpcmpi.mpc.ledger import Ledger
from mpcmpi.mpc.transport import open_transport
from mpcmpi.updates import Array

MIN_LOCAL_MEMORY = 4096
MAX_MESSAGE_BYTES = 2**31 - 1  # MPI-3 counts and displacements are 32-bit

_ENVELOPE_BYTES = 12288  # of all that a rank sends in a round: MPI libraries send this much without a handshake
_SHARED_ERRORS = (errors.InputError, errors.SketchFailure, errors.VerificationError)
_OBJECTION = -1  # no round's name has this checksum
_NO_BYTES = np.empty(0, np.uint8)


class Objection(RuntimeError):
    """Another rank has called `Cluster.object` in place of this round, which has moved nothing."""


class Cluster:
    """The ranks of one communicator.

    Every method is collective: all ranks call it with the same name and the same dtypes, and ranks in
    different rounds get an error. Arrays are one-dimensional. A round that would make a rank send or
    receive more than `local_memory` bytes runs, and is counted, as several.
    """

    def __init__(self, comm: Any = None, local_memory: int | None = None) -> None:
        self._transport = open_transport(comm)
        self.rank = self._transport.rank
        self.size = self._transport.size
        self.is_root = self.rank == 0
        self.ledger = Ledger()
        smallest = max(MIN_LOCAL_MEMORY, 64 * self.size)
        if local_memory is not None and not (isinstance(local_memory, Integral) and local_memory >= smallest):
            self.close()
            raise errors.InputError(f"local memory must be at least {smallest} bytes, not {local_memory!r}")
        self.local_memory = local_memory and int(local_memory)
        self._round_limit = min(self.local_memory or MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES)
        self._envelopes = Envelopes(self.size, min(_ENVELOPE_BYTES, self._round_limit) // self.size)
        self._zeros = [0] * self.size

    def exchange(self, name: str, records: Array, counts: Array) -> tuple[Array, Array]:
        """Sends each rank, in order, its `counts[rank]` records; returns what arrived, and its counts."""
        width = records.dtype.itemsize
        sizes = [count * width for count in counts.tolist()]
        data, arrived = self._round(name, np.ascontiguousarray(records), sizes, _starts(sizes))
        return data, np.array([size // width for size in arrived])

    def send(self, name: str, records: Array, ranks: Array) -> Array:
        """Sends each record to its rank; they arrive by sender, each sender's in order."""
        records = np.ascontiguousarray(records)
        if self.size == 1:
            return self.exchange(name, records, np.array([len(records)]))[0]
        return self.exchange(name, *sort_by_rank(records, np.ascontiguousarray(ranks, np.uint32), self.size))[0]

    def gather(self, name: str, *arrays: Array) -> list[Array]:
        """On the root, each array joined over the ranks in order; elsewhere, empty arrays."""
        packed = pack(arrays)
        data, sizes = self._round(name, packed, [len(packed), *self._zeros[1:]], self._zeros)
        return unpack(data, sizes, arrays)

    def allgather(self, name: str, array: Array) -> Array:
        """On every rank, the array joined over the ranks in order."""
        return self._round(name, np.ascontiguousarray(array), [array.nbytes] * self.size, self._zeros)[0]

    def allgather_and_start(self, name: str, array: Array) -> tuple[Array, int]:
        """`allgather`, and where this rank's part begins."""
        joined, sizes = self._round(name, np.ascontiguousarray(array), [array.nbytes] * self.size, self._zeros)
        return joined, sum(sizes[: self.rank]) // array.itemsize

    def allgather_each(self, name: str, *arrays: Array) -> list[Array]:
        """`allgather` of several arrays in one round."""
        packed = pack(arrays)
        return unpack(*self._round(name, packed, [len(packed)] * self.size, self._zeros), arrays)

    def broadcast(self, name: str, *arrays: Array) -> list[Array]:
        """The root's arrays, on every rank; the others pass arrays only for their dtypes."""
        started = perf_counter()
        data = pack(arrays) if self.is_root else _NO_BYTES
        size = self._announce(name, len(data))
        data = data if self.is_root else np.empty(size, np.uint8)
        self._spread(name, started, data)
        return unpack(data, [size], arrays)

    def broadcast_into(self, name: str, array: Array) -> None:
        """Overwrites a contiguous array with the root's, which has the same size."""
        started = perf_counter()
        if self._announce(name, array.nbytes) != array.nbytes:
            raise self._out_of_step(name)
        self._spread(name, started, array.view(np.uint8))

    def reduce_up_tree(self, name: str, records: Array, combine: Callable[[Array], Array], bound: int) -> Array:
        """Combines all ranks' records on the root. `combine` turns joined records into at most `bound` bytes.

        A rank takes from as many others at once as its local memory allows.
        """
        fan_in = max(2, self._round_limit // max(bound, 1))
        stride = 1
        while True:
            stride *= fan_in
            counts = np.zeros(self.size, np.int64)
            counts[self.rank - self.rank % stride] = len(records)
            records = combine(self.exchange(name, records, counts)[0])
            if stride >= self.size:
                return records

    def share(self, name: str, value: Any = None) -> Any:
        """The root's JSON value, on every rank."""
        (text,) = self.broadcast(name, _encode(value) if self.is_root else _NO_BYTES)
        return json.loads(text.tobytes())

    def collect(self, name: str, value: Any) -> list[Any]:
        """Every rank's JSON value, on every rank."""
        data = _encode(value)
        lines, _ = self._round(name, data, [len(data)] * self.size, [0] * self.size)
        return [json.loads(line) for line in lines.tobytes().splitlines()]

    def agree(self, name: str, error: Exception | None = None) -> None:
        """Raises, on every rank, the error of the lowest rank that has one (a class of mpcmpi.errors)."""
        mine = _NO_BYTES if error is None else _encode([type(error).__name__, error.args])
        reports = self.allgather(name, mine)
        if len(reports):
            kind, arguments = json.loads(reports.tobytes().splitlines()[0])
            raise getattr(errors, kind)(*arguments)

    def object(self) -> None:
        """Stands in for whichever round the others are starting, a broadcast aside; there it raises `Objection`.

        So a rare refusal needs no round of its own in every batch.
        """
        started = perf_counter()
        self._envelopes.seal(_OBJECTION, _NO_BYTES, self._zeros, self._zeros)
        self._transport.swap_headers(self._envelopes.outgoing, self._envelopes.incoming)
        self.ledger.record("objection", started, 0, 0)

    @contextmanager
    def together(self, name: str) -> Iterator[None]:
        """Runs a block that makes no round; one of our errors in it, on any rank, is raised on all."""
        failure = None
        try:
            yield
        except _SHARED_ERRORS as error:
            failure = error
        self.agree(name, failure)

    def close(self) -> None:
        self._transport.close()

    def _announce(self, name: str, size: int) -> int:
        """The root's size, on every rank."""
        header = np.array([crc32(name.encode()), size])
        self._transport.broadcast(header)
        tag, size = header.tolist()
        if tag != crc32(name.encode()):
            raise self._out_of_step(name)
        return size

    def _spread(self, name: str, started: float, data: Array) -> None:
        for start in range(0, len(data), self._round_limit):
            piece = data[start : start + self._round_limit]
            self._transport.broadcast(piece)
            self.ledger.record(name, started, *((len(piece), 0) if self.is_root else (0, len(piece))))
            started = perf_counter()

    def _round(self, name: str, data: Array, sizes: list[int], starts: list[int]) -> tuple[Array, list[int]]:
        """Sends rank r the `sizes[r]` bytes from `starts[r]`; returns what arrived, and its sizes."""
        started = perf_counter()
        total = sum(sizes)
        if self.size == 1 and total <= self._round_limit:
            self.ledger.record(name, started, total, total)
            return data, sizes
        envelopes = self._envelopes
        envelopes.seal(crc32(name.encode()), data, sizes, starts)
        self._transport.swap_headers(envelopes.outgoing, envelopes.incoming)
        opened = envelopes.open(data.dtype)
        if opened is None and envelopes.any_names(_OBJECTION):
            self.ledger.record("objection", started, 0, 0)
            raise Objection(*self._out_of_step(name).args)
        if opened is None:
            raise self._out_of_step(name)
        received, arriving, still_to_move = opened
        if still_to_move > self._round_limit:
            pieces = -(-still_to_move // (self._round_limit - self.size))
            messages = _cut(_as_bytes(data), sizes, starts)
            self._swap_in_pieces(name, started, messages, _as_bytes(received), arriving, pieces)
            return received, arriving
        if still_to_move:
            self._transport.swap(
                [data.view(np.uint8), (sizes, starts)], [received.view(np.uint8), (arriving, _starts(arriving))]
            )
        self.ledger.record(name, started, total, received.nbytes)
        return received, arriving

    def _swap_in_pieces(
        self,
        name: str,
        started: float,
        messages: list[Array],
        received: Array,
        arriving: list[int],
        pieces: int,
    ) -> None:
        places = _cut(received, arriving, _starts(arriving))
        for piece in range(pieces):
            outgoing, targets = (
                [part[len(part) * piece // pieces : len(part) * (piece + 1) // pieces] for part in parts]
                for parts in (messages, places)
            )
            sent, expected = [len(part) for part in outgoing], [len(part) for part in targets]
            data = np.concatenate(outgoing)
            if self.size > 1:
                incoming = np.empty(sum(expected), np.uint8)
                self._transport.swap([data, (sent, _starts(sent))], [incoming, (expected, _starts(expected))])
                data = incoming
            for target, part in zip(targets, _cut(data, expected, _starts(expected)), strict=True):
                target[:] = part
            self.ledger.record(name, started, sum(sent), sum(expected))
            started = perf_counter()

    def _out_of_step(self, name: str) -> RuntimeError:
        return RuntimeError(f"rank {self.rank} is in round {name!r} and another is not: a collective was skipped")


def join(parts: list[Array]) -> Array:
    """Concatenates arrays of one dtype as bytes, which is several times faster for structured ones."""
    return parts[0] if len(parts) == 1 else concatenate(parts)


def _as_bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).view(np.uint8)


def _starts(sizes: list[int]) -> list[int]:
    return [0, *accumulate(sizes[:-1])]


def _cut(data: Array, sizes: list[int], starts: list[int]) -> list[Array]:
    return [data[start : start + size] for start, size in zip(starts, sizes, strict=True)]


def _encode(value: Any) -> Array:
    return np.frombuffer(json.dumps(value).encode() + b"\n", np.uint8)
