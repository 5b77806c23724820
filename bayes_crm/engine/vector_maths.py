"""exp, log and their kin as branch-free polynomials, which LLVM turns into vector instructions.

The C library's take one number a call, and are some five times slower in a loop. These agree
with them to a few units in the last place, infinities, NaN and subnormal numbers included.
"""

import math

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from scipy import special

_inline = njit(
    error_model="numpy",
    fastmath={"contract"},
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
_LN2_HIGH = float.fromhex("0x1.62e42p-1")  # short enough that its multiples are exact
_LN2_LOW = 4.7493250390316726e-07
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE_BITS = 1023 << 52
_TWO_52_BITS = 1075 << 52
_FRACTION = (1 << 52) - 1
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 1, -2))
_CENTRE = 4.0


def _erfcx_series() -> tuple[float, ...]:
    """Return (1 + 2x)·erfcx(x) as a polynomial in (x - 4)/(x + 4), the highest power first."""

    def scaled(t: np.ndarray) -> np.ndarray:
        x = _CENTRE * (1 + t) / (1 - t)
        return (1 + 2 * x) * special.erfcx(x)

    nodes = chebyshev.chebpts1(400)
    series = chebyshev.chebfit(nodes, scaled(nodes), 23)
    series += chebyshev.chebfit(nodes, scaled(nodes) - chebyshev.chebval(nodes, series), 23)
    return tuple(chebyshev.cheb2poly(series)[::-1].tolist())


_ERFCX_SERIES = _erfcx_series()


@intrinsic
def _bits(_, x):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return types.int64(types.float64), lambda _c, b, _s, xs: b.bitcast(xs[0], ir.IntType(64))


@intrinsic
def _float(_, x):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return types.float64(types.int64), lambda _c, b, _s, xs: b.bitcast(xs[0], ir.DoubleType())


@_inline
def _twelve_terms(c: tuple[float, ...], i: int, x: float) -> float:
    """Return c[i]·x^11 + … + c[i + 11], in three chains that the processor can overlap."""
    square = x * x
    high = (c[i] * x + c[i + 1]) * square + (c[i + 2] * x + c[i + 3])
    middle = (c[i + 4] * x + c[i + 5]) * square + (c[i + 6] * x + c[i + 7])
    low = (c[i + 8] * x + c[i + 9]) * square + (c[i + 10] * x + c[i + 11])
    return (high * (square * square) + middle) * (square * square) + low


@_inline
def _reduce(x: float) -> tuple[float, float, float]:
    """Return r and two powers of 2 such that exp(x) = (1 + r) times both."""
    x = -750.0 if x < -750.0 else x
    x = 710.0 if x > 710.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = (x - power * _LN2_HIGH) - power * _LN2_LOW
    exponents = (_bits(shifted) + 2046) & 4095
    half = exponents >> 1
    rest += rest * rest * _twelve_terms(_EXP_SERIES, 0, rest)
    return rest, _float(half << 52), _float((exponents - half) << 52)


@_inline
def exp(x: float) -> float:
    rest, first, second = _reduce(x)
    return (first + first * rest) * second


@_inline
def expm1(x: float) -> float:
    rest, first, second = _reduce(x)
    large = (first + first * rest) * second
    power = first * second
    small = power * rest + (power - 1.0)
    return large if x > 40.0 else small


@_inline
def log(x: float) -> float:
    tiny = x < 1e-300
    moved = _bits(x * (2.0**64 if tiny else 1.0)) + (_ONE_BITS - _ROOT_HALF_BITS)
    power = _float(_TWO_52_BITS | (moved >> 52) & 2047) - (2.0**52 + 1023) - (64.0 if tiny else 0.0)
    rest = _float((moved & _FRACTION) + _ROOT_HALF_BITS) - 1.0
    s = rest / (2.0 + rest)  # log(1 + rest) = 2·atanh(s)
    square = s * s
    series = _twelve_terms((0.0, 0.0) + _ATANH_SERIES, 0, square)  # noqa: RUF005
    value = power * _LN2_HIGH + (rest - (s * (rest - square * series) - power * _LN2_LOW))
    value = value if x < np.inf else x
    value = -np.inf if x == 0 else value
    return np.nan if x < 0 else value


@_inline
def log1p(x: float) -> float:
    whole = 1.0 + x
    lost = (x - (whole - 1.0)) / whole
    return log(whole) + (lost if lost == lost else 0.0)


@_inline
def erfcx(x: float) -> float:
    """Return exp(x²)·erfc(|x|)."""
    x = abs(x)
    t = 1.0 - 2 * _CENTRE / (x + _CENTRE)
    cube = t * t * t
    high, low = _twelve_terms(_ERFCX_SERIES, 0, t), _twelve_terms(_ERFCX_SERIES, 12, t)
    return (high * ((cube * cube) * (cube * cube)) + low) * (0.5 / (0.5 + x))
