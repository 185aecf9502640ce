"""Sentences as one array of labels, with END after each."""

from collections.abc import Iterator

import numpy as np

from lmfst.runtime.arrays import Int32s, Int64s

END = 0
"""The token that follows each sentence."""


def sentence_starts(tokens: Int32s) -> Int64s:
    return np.flatnonzero(np.roll(tokens, 1) == END)


def sentence_batches(tokens: Int32s, size: int) -> Iterator[Int32s]:
    """Runs of whole sentences, with about `size` tokens each."""
    begin = 0
    while begin < len(tokens):
        end, reach = min(begin + size, len(tokens)), 64
        while not (ends := tokens[end - 1 : end - 1 + reach] == END).any() and reach < len(tokens):
            reach *= 16
        end = end + int(ends.argmax()) if ends.any() else len(tokens)
        yield tokens[begin:end]
        begin = end
