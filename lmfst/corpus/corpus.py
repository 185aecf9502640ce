"""The corpus type."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from lmfst.fst.symbols import SymbolTable
from lmfst.fst.tokens import END, sentence_batches
from lmfst.runtime import scratch
from lmfst.runtime.arrays import Bools, Float64s, Int32s, Int64s
from lmfst.runtime.bulk import gather, tally


@dataclass(frozen=True)
class Corpus:
    """One or more sentences."""

    words: SymbolTable
    tokens: Int32s
    """Labels in `words`, with END after each sentence."""
    weights: Float64s | None = None
    """[sentences]. How many times each counts, which may be a fraction. None means once."""
    sharing_a_line: Int64s = field(default_factory=lambda: np.zeros(0, np.int64))
    """The sentences that were read from the same line as the one before them."""
    breaks: Int64s = field(default_factory=lambda: np.zeros(0, np.int64))
    """The sentences, other than the first, that start a file or follow a blank line."""

    def ends(self) -> Int64s:
        """[sentences]. The position of each sentence's END."""
        return np.flatnonzero(self.tokens == END)

    def lines(self) -> list[str]:
        """Each sentence's words."""
        text = " ".join(map(["\n", *self.words.words].__getitem__, self.tokens.tolist()))
        return [line.strip(" ") for line in text.split("\n")[:-1]]

    def by_line(self, sentences: Iterable[str]) -> list[str]:
        """Something for each sentence, joined where they came from one line."""
        lines, joined = list[str](), set(self.sharing_a_line.tolist())
        for number, said in enumerate(sentences):
            lines.append(f"{lines.pop()} </s> <s> {said}" if number in joined else said)
        return lines

    def break_positions(self) -> Int64s:
        """The position of the first token of each sentence in `breaks`."""
        return self.ends()[self.breaks - 1] + 1

    def per_token(self, values: Float64s) -> Float64s:
        """[tokens]. Each sentence's value, once for each of its tokens."""
        return np.repeat(values, np.diff(self.ends(), prepend=-1))

    def word_counts(self) -> Float64s:
        """[words]. Each label's weighted count. That of END counts the sentences."""
        if self.weights is None:
            return tally(self.tokens, len(self.words)).astype(np.float64)
        counts = np.bincount(self.tokens, self.per_token(self.weights), len(self.words))
        return counts.astype(np.float64)

    def select(self, keep: Bools) -> "Corpus":
        """The sentences that `keep` marks."""

        def parts() -> Iterator[Int32s]:
            first = 0
            for batch in sentence_batches(self.tokens, 1 << 20):
                sizes = np.diff(np.flatnonzero(batch == END), prepend=-1)
                yield batch[np.repeat(keep[first : (first := first + len(sizes))], sizes)]

        tokens = scratch.joined(parts(), np.int32)
        return Corpus(self.words, tokens, None if self.weights is None else self.weights[keep])

    def tokens_in(self, table: SymbolTable, missing: int) -> Int32s:
        """The tokens as labels of another table. Words that it lacks become `missing`."""
        return gather(table.labels_of(self.words, missing), self.tokens)

    def over(self, table: SymbolTable) -> "Corpus":
        """The corpus with only the words of `table`. Others become its unknown word."""
        if table.unknown is None:
            raise ValueError("the table has no unknown word")
        return replace(self, words=table, tokens=self.tokens_in(table, table.unknown))


def held_out(corpus: Corpus, seed: int = 0) -> tuple[Corpus, Corpus] | None:
    """The corpus less a random tenth of its sentences (5,000 at most), and that tenth.

    None for fewer than ten sentences.
    """
    sentences = len(corpus.tokens) - int(np.count_nonzero(corpus.tokens))
    if sentences < 10:
        return None
    chosen = np.zeros(sentences, np.bool_)
    order = np.argsort(np.random.default_rng(seed).random(sentences), kind="stable")
    chosen[order[: min(sentences // 10, 5000)]] = True
    return corpus.select(~chosen), corpus.select(chosen)


def fingerprints(tokens: Int32s, starts: Int64s) -> Int64s:
    """A 64-bit hash of each run of tokens from one start to the next."""
    places = np.arange(len(tokens)) - np.repeat(starts, np.diff(starts, append=len(tokens)))
    factors = np.random.default_rng(0).integers(-(2**63), 2**63, int(places.max(initial=0)) + 1)
    return np.add.reduceat((tokens + np.int64(1)) * factors[places], starts)
