"""Helpers for kernels that read numbers from lines of text, each ending in a line feed."""

import math

from lmfst.fst.word_index import is_space
from lmfst.runtime.arrays import Bytes
from lmfst.runtime.kernel import helper

DECIMAL = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
"""The pattern of a number without its sign, for readers that are not kernels."""

_LINE_FEED, _MINUS, _PLUS, _POINT, _ZERO, _E = b"\n-+.0e"
_INF = int.from_bytes(b"inf", "big")
_INFINITY = int.from_bytes(b"infinity", "big")
_LOWER_CASE = 0x20


@helper
def next_field(text: Bytes, position: int) -> int:
    while text[position] != _LINE_FEED and is_space(text[position]):
        position += 1
    return position


@helper
def _digits(text: Bytes, position: int, value: float) -> tuple[float, int]:
    while _ZERO <= text[position] <= _ZERO + 9:
        value = value * 10 + (text[position] - _ZERO)
        position += 1
    return value, position


@helper
def _sign(text: Bytes, position: int) -> tuple[float, int]:
    if text[position] == _MINUS:
        return -1.0, position + 1
    return 1.0, position + (1 if text[position] == _PLUS else 0)


@helper
def number_at(text: Bytes, position: int) -> tuple[float, int]:
    """A decimal number or `-inf`, and where it ends. NaN for anything else."""
    sign, begin = _sign(text, position)
    value, position = _digits(text, begin, 0.0)
    digits, exponent = position - begin, 0.0
    if text[position] == _POINT:
        value, end = _digits(text, position + 1, value)
        digits, exponent, position = digits + end - position - 1, position + 1.0 - end, end
    if digits == 0:
        letters = 0
        while not is_space(text[position]):
            letters = letters << 8 | text[position] | _LOWER_CASE
            position += 1
        spelled = (letters == _INF) | (letters == _INFINITY)
        return (-math.inf if spelled and sign < 0 else math.nan), position
    if text[position] | _LOWER_CASE == _E:
        direction, begin = _sign(text, position + 1)
        power, position = _digits(text, begin, 0.0)
        exponent = exponent + direction * power if position > begin else math.nan
    value = sign * value * 10.0**exponent
    return (value if is_space(text[position]) and value < 1e30 else math.nan), position
