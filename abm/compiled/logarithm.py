"""The logarithm, for vector code. The library's own is a call, which vector code cannot make."""

import math

import numpy as np

from abm.compiled.jit import as_float, as_word, fma, inline

_u = np.uint64
ONE, _ROOT_HALF, _MANTISSA = _u(0x3FF0000000000000), _u(0x3FE6A09E667F3BCD), _u(2**52 - 1)  # as bits
_WHOLE = _u(0x4330000000000000)  # 2^52, in whose last bits a whole number can stand
# log((1 + s) / (1 - s)) is s (2 + a s² + b s⁴ + ...) with these coefficients, to 2^-58 (from Sun's fdlibm).
_SERIES = (
    0.6666666666666735130,
    0.3999999999940941908,
    0.2857142874366239149,
    0.2222219843214978396,
    0.1818357216161805012,
    0.1531383769920937332,
    0.1479819860511658591,
)


@inline
def reduced(x: float) -> tuple[float, float]:
    """k and s, such that x is 2^k (1 + s) / (1 - s), with s small."""
    word = as_word(x) + (ONE - _ROOT_HALF)
    near_one = as_float((word & _MANTISSA) + _ROOT_HALF)
    return as_float(word >> _u(52) | _WHOLE) - (2.0**52 + 1023), (near_one - 1) / (near_one + 1)


@inline
def log(power: float, s: float) -> float:
    """Of a `reduced` number."""
    a, b, c, d, e, f, g = _SERIES
    z = s * s
    w = z * z
    odd, even = fma(fma(fma(g, w, e), w, c), w, a), fma(fma(fma(f, w, d), w, b), w, 2.0)
    return fma(s, fma(odd, z, even), power * math.log(2))
