"""A tree with heads, as the moves that build it from left to right (Jelinek and Chelba 1999).

`the dog barks` is: shift the, shift dog, adjoin right, shift barks, adjoin right. An adjoin joins
the last two phrases, and is named for the one that gives its head to the whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

SHIFT, LEFT, RIGHT = range(3)
"""A shift is the constructor's null move, with the word and the tag that follow it."""


class Move(NamedTuple):
    action: int
    name: str
    """The word's tag, or the new phrase's label."""
    word: str = ""
    fine_tag: str = ""
    """CoNLL-U's XPOS."""


Tree = list[Move]


def outwards(size: int, head: int) -> list[int]:
    """The order in which a head takes its sisters: nearest first, and the left ones first."""
    return [*range(head - 1, -1, -1), *range(head + 1, size)]


def binarised(children: Sequence[Tree], head: int, labels: Sequence[str]) -> Tree:
    """One phrase of the children. `labels` are those of its adjoins, in the order `outwards`."""
    moves = [move for child in children[: head + 1] for move in child]
    moves += [Move(RIGHT, label) for label in labels[:head]]
    for child, label in zip(children[head + 1 :], labels[head:], strict=True):
        moves += [*child, Move(LEFT, label)]
    return moves
