"""Logarithm, cosine and exponential as plain arithmetic, so that a loop over them vectorises.

The C library's take one number at a time. These are good to a few units in the last place, on the
ranges that each one names, and give the same bits on every processor.
"""

import math

import numpy as np

from liability_core._native.compile import inlined

_MANTISSA_BITS = 52
# The bit patterns of 1 and of √½.
_ONE = int(np.float64(1).view(np.int64))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Adding this rounds a double to a whole number, which is then left in its lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
_LN2 = math.log(2)
# ln 2 in two parts. The first has few enough bits to be multiplied exactly by a small integer.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10

# An even number of Taylor coefficients, the highest first, cut where the next term is below 3e-16.
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(10)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(10)))
_EXP = tuple(1 / math.factorial(k) for k in reversed(range(14)))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial, whose highest coefficient comes first, by Horner's rule.

    The odd and the even powers are summed apart, so that neither waits for the other.
    """
    odd = coefficients[0]
    even = coefficients[1]
    square = x * x
    for k in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return odd * x + even


@inlined
def log(x: float) -> float:
    """Return the natural logarithm of a positive normal number.

    With x = m × 2^e, ln m is 2 atanh((m − 1) ÷ (m + 1)).
    """
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(_ATANH, ratio * ratio)
    return float(np.int32(exponent) * _LN2 + ratio * series)


@inlined
def cos_of_turn(turn: float) -> float:
    """Return cos(2π × turn) for a turn from 0 to 1, as the sine of an angle within ±π/2."""
    angle = 2 * math.pi * (abs(turn - 0.5) - 0.25)
    return angle * _polynomial(_SINE, angle * angle)


@inlined
def exp(x: float) -> float:
    """Return e^x for x within ±700, as 2^n × exp(rest)."""
    shifted = x * (1 / _LN2) + _ROUNDER
    doublings = shifted - _ROUNDER
    rest = (x - doublings * _LN2_HIGH) - doublings * _LN2_LOW
    series = _polynomial(_EXP, rest)
    power = (np.float64(shifted).view(np.int64) << _MANTISSA_BITS) + _ONE
    return float(series * np.int64(power).view(np.float64))
