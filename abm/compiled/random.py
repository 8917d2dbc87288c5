"""Random numbers. A generator is four words of xoshiro256++ (Blackman and Vigna).

numba's own generators cost a call through a pointer per number, and cannot be rekeyed per round.
"""

import math
from typing import Any

import numpy as np

from abm.compiled.jit import helper, inline, int64, never_inline
from ecology.basics.arrays import Array

Word = Any  # a uint64

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SMALL_MEAN = 30  # up to which adding the chances one by one is quicker than rejection
_NEGLIGIBLE = 1e-30  # ends that sum, if rounding has left it short of the uniform number


@inline
def mix(word: Word) -> Word:
    """SplitMix64: a one-to-one scramble."""
    word = np.uint64(word) + _GOLDEN
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def open_stream(rng: Array, key: Array, number: int) -> None:
    """Start the numbered stream of a 256-bit key. No two numbers give the same state."""
    word = np.uint64(number)
    for at in range(4):
        word = mix(word)
        rng[at] = mix(key[at] ^ word)


@inline
def _rotated(word: Word, by: int) -> Word:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@inline
def step(a: Word, b: Word, c: Word, d: Word) -> tuple[Word, Word, Word, Word, Word]:
    """64 random bits and the next state, for a loop that keeps the state in registers."""
    c, d = c ^ a, d ^ b
    return _rotated(a + (d ^ b), 23) + a, a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotated(d, 45)


@inline
def bits(rng: Array) -> Word:
    word, rng[0], rng[1], rng[2], rng[3] = step(rng[0], rng[1], rng[2], rng[3])
    return word


@inline
def fraction(word: Word) -> float:
    """Uniform on [0, 1)."""
    return int64(word >> np.uint64(11)) * 2.0**-53


@inline
def uniform(rng: Array) -> float:
    return fraction(bits(rng))


@inline
def exponential(rng: Array) -> float:
    """Never 0, so that dividing by a rate of 0 gives infinity."""
    return -math.log((int64(bits(rng) >> np.uint64(12)) + 0.5) * 2.0**-52)


@helper
def normal(rng: Array) -> float:
    """Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(rng) - 1, 2 * uniform(rng) - 1
        square = x * x + y * y
        if 0 < square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


@helper
def gamma(rng: Array, shape: int) -> float:
    """The sum of `shape` exponentials, by Marsaglia and Tsang's method."""
    never_inline()
    if shape == 1:
        return exponential(rng)
    centre = shape - 1 / 3
    spread = 1 / math.sqrt(9 * centre)
    while True:
        x, u = normal(rng), 1 - uniform(rng)
        cube = (1 + spread * x) ** 3
        if cube > 0 and (
            u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + centre * (1 - cube + math.log(cube))
        ):
            return centre * cube


@helper
def _log_poisson(count: float, mean: float) -> float:
    """The log of the Poisson mass, in a form that does not cancel when the mean is huge."""
    never_inline()
    if count < 16:
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    small = 1 / (count * count)
    stirling = (1 / 12 - small * (1 / 360 - small * (1 / 1260 - small / 1680))) / count
    excess = count - mean
    return excess - count * math.log1p(excess / mean) - math.log(2 * math.pi * count) / 2 - stirling


@helper
def poisson(rng: Array, mean: float) -> int:
    """By inversion for a small mean, and otherwise by Hörmann's transformed rejection."""
    never_inline()
    if mean < _SMALL_MEAN:
        drawn, u = 0.0, 1 - uniform(rng)
        if u > 1 - mean:  # which is below the chance of 0, and spares computing that
            term = math.exp(-mean)
            while u > term > _NEGLIGIBLE:
                u, drawn = u - term, drawn + 1
                term *= mean / drawn
        return int(drawn)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(rng) - 0.5, 1 - uniform(rng)
        edge = 0.5 - abs(u)
        drawn = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(drawn)
        if drawn >= 0 and (edge >= 0.013 or v <= edge):
            hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(hat) <= _log_poisson(drawn, mean):
                return int(drawn)


@helper
def order_statistic(rng: Array, rank: int, count: int) -> float:
    """The rank-th smallest of `count` uniforms, counting from 1: a Beta variate."""
    below = gamma(rng, rank)
    return below / (below + gamma(rng, count + 1 - rank))


@helper
def locate(spare: Array, key: Word, count: int, until: float, rank: int) -> tuple[int, float]:
    """Search the `count` uniform points on (0, 1) that `key` stands for, without drawing them all.

    Returns how many lie at or below `until`, which is a binomial variate. Given a `rank` instead
    (and until = 1), the search ends at the point of that rank, and also returns where it lies.

    The median is drawn first, then the median of one half, and so on, each from a stream keyed by
    the path to it. So every search with one key sees the same points, in logarithmic time.
    """
    never_inline()
    low, high, below = 0.0, 1.0, 0
    while count > 0:
        for at in range(4):
            spare[at] = key = mix(key)
        half = (count + 1) // 2
        median = low + (high - low) * order_statistic(spare, half, count)
        if below + half == rank:
            return rank, median
        if below + half < rank or (rank == 0 and median <= until):
            low, below, count, key = median, below + half, count - half, ~key
        else:
            high, count = median, half - 1
    return below, high


@helper
def binomial(rng: Array, count: int, chance: float) -> int:
    """By inversion for a small mean, and otherwise by Hörmann's (1993) transformed rejection."""
    never_inline()
    p = min(chance, 1 - chance)
    mean, drawn = count * p, 0.0
    if mean >= _SMALL_MEAN:
        drawn = _large_binomial(rng, count, p)
    elif mean > 0:
        u = 1 - uniform(rng)
        if u > 1 - mean:  # which is below the chance of 0, and spares computing that
            odds, term = p / (1 - p), _none_of(count, p)
            while u > term > _NEGLIGIBLE and drawn < count:
                u, drawn = u - term, drawn + 1
                term *= odds * (count + 1 - drawn) / drawn
    return int(drawn) if chance <= 0.5 else count - int(drawn)


@inline
def _none_of(count: int, p: float) -> float:
    """(1 - p)^count. Repeated squaring is quicker than the logarithm, but loses digits for a large count."""
    if count >= 256:
        return math.exp(count * math.log1p(-p))
    power, square = 1.0, 1 - p
    for bit in range(8):
        power, square = power * (square if count >> bit & 1 else 1.0), square * square
    return power


@inline
def _large_binomial(rng: Array, count: int, p: float) -> float:
    sd, others = math.sqrt(count * p * (1 - p)), count * (1 - p)
    b = 1.15 + 2.53 * sd
    a, mode = -0.0873 + 0.0248 * b + 0.01 * p, np.floor((count + 1) * p)
    while True:
        u, v = uniform(rng) - 0.5, 1 - uniform(rng)
        edge = 0.5 - abs(u)
        drawn = np.floor((2 * a / edge + b) * u + count * p + 0.5)
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return drawn
        if 0 <= drawn <= count:
            # A binomial's mass is in proportion to that of two Poisson counts with this sum.
            mass = _log_poisson(drawn, count * p) + _log_poisson(count - drawn, others)
            peak = _log_poisson(mode, count * p) + _log_poisson(count - mode, others)
            if math.log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)) <= mass - peak:
                return drawn
