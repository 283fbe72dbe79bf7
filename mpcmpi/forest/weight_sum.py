"""A sum of floats without rounding, so that it neither drifts nor depends on the order of its terms."""

import math
from fractions import Fraction

import numpy as np

from mpcmpi.updates import Array

_SCALE = 1073 + 53  # the sum is kept as a multiple of 2^-_SCALE
_DIGIT_BITS = 18  # bincount adds in doubles, which is exact for up to 2^35 such digits


def scaled_sum(weights: Array) -> int:
    fractions, exponents = np.frexp(weights)
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    total = 0
    for shift in (0, _DIGIT_BITS, 2 * _DIGIT_BITS):
        digits = mantissas >> shift
        if shift < 2 * _DIGIT_BITS:
            digits &= (1 << _DIGIT_BITS) - 1
        sums = np.bincount(exponents + 1073, digits)
        total += sum(int(sums[exponent]) << (exponent + shift) for exponent in np.flatnonzero(sums).tolist())
    return total


def nearest_float(total: int) -> float:
    try:
        return float(Fraction(total, 1 << _SCALE))
    except OverflowError:
        return math.inf if total > 0 else -math.inf
