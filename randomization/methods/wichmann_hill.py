"""The Wichmann-Hill 2006 generator, with jump-ahead and parallel streams.

B. A. Wichmann and I. D. Hill, Generating good pseudo-random numbers, Computational Statistics & Data Analysis 51,
1614-1622. Issued schedules depend on every bit of the output, so neither the constants nor the order of the
floating-point operations may ever change.

>>> uniforms((1, 2, 3, 4), 2).tolist()
[[0.00014277456536368146, 0.8876392979006189]]
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

State = tuple[int, int, int, int]

MULTIPLIERS = (11600, 47003, 23000, 33000)
MODULI = (2147483579, 2147483543, 2147483423, 2147483123)
STREAM_MULTIPLIERS = (46340, 22000, 1, 1)

# Draws made in one step. Larger steps fall out of the processor's cache and are slower.
_STEP = 1 << 14


def as_state(parts: Sequence[int]) -> State:
    """Check that there are four parts, each from 1 to its modulus minus 1."""
    if len(parts) != 4 or not all(0 < part < modulus for part, modulus in zip(parts, MODULI, strict=True)):
        raise ValueError("A state is four integers, each from 1 to its modulus minus 1.")
    first, second, third, fourth = parts
    return int(first), int(second), int(third), int(fourth)


def advance(state: State, draws: int) -> State:
    """The state after so many draws."""
    return _jump(state, MULTIPLIERS, draws)


def stream_start(state: State, stream: int) -> State:
    """The first state of a stream. Stream 0 starts at `state` itself."""
    return _jump(state, STREAM_MULTIPLIERS, stream)


def uniforms(state: State, count: int, streams: Sequence[int] = (0,)) -> NDArray[np.float64]:
    """The first `count` numbers in [0, 1) of each stream, one stream to a row."""
    state = as_state(state)
    if count < 0 or any(stream < 0 for stream in streams):
        raise ValueError("Neither the count nor a stream's number may be negative.")
    starts = [
        # Streams share their last two parts, which are therefore computed once for all rows.
        np.array([[part]] if step == 1 else [[part * pow(step, int(k), modulus) % modulus] for k in streams], np.uint64)
        for part, step, modulus in zip(state, STREAM_MULTIPLIERS, MODULI, strict=True)
    ]
    result = np.zeros((len(streams), count))
    if not result.size:
        return result
    for first in range(0, count, _STEP):
        total = result[:, first : first + _STEP]
        for index, modulus in enumerate(MODULI):
            parts = _multiply(starts[index], _powers(index)[: total.shape[1]], modulus)
            starts[index] = parts[:, -1:]
            total += parts.view(np.int64) / float(modulus)
        total -= np.floor(total)
    return result


def _jump(state: State, multipliers: Sequence[int], times: int) -> State:
    if times < 0:
        raise ValueError("The generator cannot jump backwards.")
    parts = zip(as_state(state), multipliers, MODULI, strict=True)
    return as_state([part * pow(multiplier, times, modulus) % modulus for part, multiplier, modulus in parts])


def _multiply(left: NDArray[np.uint64], right: NDArray[np.uint64], modulus: int) -> NDArray[np.uint64]:
    """Products modulo `modulus`. Both factors are below 2^31, so nothing overflows."""
    product = left * right
    # NumPy divides by a constant several times as fast as it takes a remainder.
    whole = product // np.uint64(modulus)
    whole *= np.uint64(modulus)
    product -= whole
    return product


@cache
def _powers(index: int) -> NDArray[np.uint64]:
    """Powers 1 to _STEP of one part's multiplier."""
    powers = np.array([MULTIPLIERS[index]], np.uint64)
    while len(powers) < _STEP:
        powers = np.concatenate([powers, _multiply(powers, powers[-1:], MODULI[index])])
    return powers
