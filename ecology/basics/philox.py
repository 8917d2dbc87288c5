"""Random numbers that are functions of their place: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

Only the low 32 bits of each word count, so Python's integers, NumPy's and the compiled engine's all agree.
"""

import numpy as np

_LOW = 0xFFFFFFFF


def key_of(seed: int, purpose: str) -> tuple[int, int]:
    """An independent key for each use of a seed."""
    low, high = np.random.SeedSequence([seed, *purpose.encode()]).generate_state(2).tolist()
    return low, high


def philox(a: int, b: int, c: int, d: int, key_low: int, key_high: int) -> tuple[int, int, int, int]:
    for _ in range(10):
        first, second = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = (
            (second >> 32 ^ b ^ key_low) & _LOW,
            second & _LOW,
            (first >> 32 ^ d ^ key_high) & _LOW,
            first & _LOW,
        )
        key_low, key_high = key_low + 0x9E3779B9, key_high + 0xBB67AE85
    return a, b, c, d


def uniforms(key: tuple[int, int], number: int, stream: int, index: int) -> tuple[float, float]:
    """Two numbers in (0, 1): the `index`-th pair of one `stream` of the replicate of this `number`."""
    a, b, c, d = philox(index & _LOW, index >> 32 | stream << 16, number & _LOW, number >> 32, key[0], key[1])
    return ((a << 20 | b >> 12) + 0.5) * 2.0**-52, ((c << 20 | d >> 12) + 0.5) * 2.0**-52
