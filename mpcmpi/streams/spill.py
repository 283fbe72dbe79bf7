"""Scratch files for what must not be held in memory. They have no name, so no crash leaves one behind."""

import os
import tempfile
from typing import Any

import numpy as np

from mpcmpi.errors import InputError
from mpcmpi.updates import Array


class SpillFile:
    def __init__(self, folder: str | None) -> None:
        self.size = 0
        self._folder = folder
        try:
            self._file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        except OSError as error:
            raise self._failure(error) from None

    def append(self, array: Array) -> None:
        data = np.ascontiguousarray(array).view(np.uint8).data
        try:
            while data:
                written = os.pwrite(self._file.fileno(), data, self.size)
                self.size, data = self.size + written, data[written:]
        except OSError as error:
            raise self._failure(error) from None

    def read(self, offset: int, count: int, dtype: np.dtype[Any]) -> Array:
        try:
            self._file.seek(offset)
            return np.fromfile(self._file, dtype, count)
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> InputError:
        folder = self._folder or tempfile.gettempdir()
        return InputError(f"{folder}: cannot keep a scratch file: {error.strerror}; choose a folder with --scratch")

    def close(self) -> None:
        self._file.close()
