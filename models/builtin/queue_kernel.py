"""The compiled queue of waiting sellers, with one SIMD lane for each scenario.

Every scenario has its own xoshiro128++ stream (Blackman and Vigna, "Scrambled Linear Pseudorandom
Number Generators"). The sellers that arrive between two buyers are a geometric count, drawn by
inversion with a polynomial logarithm. The code is plain loops that LLVM vectorises for whatever
processor it finds.

Numba's cache does not notice changes in other files, so every helper lives in this one.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ...arrays import Array

LANES = 64
_STEPS = 8
_WORDS = 64

_u32, _i32, _f32 = np.uint32, np.int32, np.float32


def _compiled(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder for the cache is writable.
        return numba.njit(**options)(function)


@_compiled
def minus_log2(random: Any) -> Any:
    """-log2(u), to about seven digits, of the uniform number u that 32 random bits stand for."""
    bits = _f32(_i32(_u32(random >> _u32(1)) | _u32(1))).view(_i32)
    # Split u into 2^-exponent times a mantissa between √½ and √2.
    shifted = _i32(bits - _i32(0x3F3504F3))
    exponent = _f32(_i32(_i32(31) - _i32(shifted >> _i32(23))))
    mantissa = _i32(_i32(shifted & _i32(0x7FFFFF)) + _i32(0x3F3504F3)).view(_f32)
    # A minimax polynomial for log2(1 + t), in pairs so that its terms do not wait for each other.
    t = mantissa - _f32(1)
    square = t * t
    low = (_f32(1.44269477) - t * _f32(0.72135715)) + square * (
        _f32(0.480939452) - t * _f32(0.360087161)
    )
    high = (_f32(0.286707235) - t * _f32(0.250069478)) + square * (
        _f32(0.236892235) - t * _f32(0.145745425)
    )
    return exponent - t * (low + square * square * high)


@_compiled
def _draw(state: Array, random: Array) -> None:
    """The next few outputs of every lane's generator."""
    for lane in range(LANES):
        a, b = state[lane], state[LANES + lane]
        c, d = state[2 * LANES + lane], state[3 * LANES + lane]
        for step in range(_STEPS):
            total = _u32(a + d)
            random[step * LANES + lane] = _u32(_u32(total << _u32(7)) | _u32(total >> _u32(25))) + a
            carry = _u32(b << _u32(9))
            c = _u32(c ^ a)
            d = _u32(d ^ b)
            b = _u32(b ^ c)
            a = _u32(a ^ d)
            c = _u32(c ^ carry)
            d = _u32(_u32(d << _u32(11)) | _u32(d >> _u32(21)))
        state[lane], state[LANES + lane] = a, b
        state[2 * LANES + lane], state[3 * LANES + lane] = c, d


@_compiled
def _logarithms(random: Array, logs: Array) -> None:
    for index in range(len(random)):
        logs[index] = minus_log2(random[index])


@_compiled
def _serve(logs: Array, scale: Array, waiting: Array, lost: Array) -> None:
    """Serve the next few buyers in every lane, and shift their lost flags into `lost`."""
    for lane in range(LANES):
        queue, flags, factor = waiting[lane], lost[lane], scale[lane]
        for step in range(_STEPS):
            queue = _i32(_i32(queue + _i32(logs[step * LANES + lane] * factor)) - _i32(1))
            flags = _u32(_u32(flags >> _u32(1)) | _u32(_u32(queue) & _u32(0x80000000)))
            queue = max(queue, _i32(0))
        waiting[lane], lost[lane] = min(queue, _i32(1 << 30)), flags


@_compiled
def serve_buyers(seeds: Array, start: Array, scales: Array, words: int, out: Array) -> None:
    """Fill so many 32-bit `words` in each scenario's row of `out`, with a bit set for a lost buyer.

    `seeds` is (scenario, 4), `start` the sellers waiting at first, and `scales` turns -log2 of a
    uniform number into the sellers that arrive before the next buyer.
    """
    state = np.ones(4 * LANES, _u32)
    waiting, scale = np.zeros(LANES, _i32), np.zeros(LANES, _f32)
    random, logs = np.empty(_STEPS * LANES, _u32), np.empty(_STEPS * LANES, _f32)
    lost = np.zeros((_WORDS, LANES), _u32)
    for first in range(0, len(out), LANES):
        lanes = min(LANES, len(out) - first)
        for lane in range(lanes):
            waiting[lane], scale[lane] = start[first + lane], scales[first + lane]
            for part in range(4):
                state[part * LANES + lane] = seeds[first + lane, part]
        for column in range(0, words, _WORDS):
            width = min(_WORDS, words - column)
            for word in range(width):
                flags = lost[word]
                for _ in range(32 // _STEPS):
                    _draw(state, random)
                    _logarithms(random, logs)
                    _serve(logs, scale, waiting, flags)
            for lane in range(lanes):
                row = out[first + lane, column : column + width]
                for word in range(width):
                    row[word] = lost[word, lane]
