"""Seeded test streams of any length, in constant memory."""

from mpcmpi.generators.shapes import SHAPES, generate
from mpcmpi.generators.writing import write_stream

__all__ = ["SHAPES", "generate", "write_stream"]
