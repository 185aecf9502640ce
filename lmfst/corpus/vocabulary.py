"""Choosing a model's words."""

import os
from collections.abc import Iterable, Sequence
from itertools import compress, filterfalse

from lmfst.corpus.corpus import Corpus
from lmfst.corpus.mismatch import point_out_mismatch, point_out_unknowns
from lmfst.corpus.text import TextOptions, require_text
from lmfst.errors import LmfstError, counted, log, quoted
from lmfst.files import Encoding, PathLike, open_input
from lmfst.fst import symbols
from lmfst.fst.symbols import SymbolTable

Vocab = PathLike | Iterable[str] | None

_NOT_WORDS = {*symbols.MARKS, *symbols.UNKNOWN_SPELLINGS}


def choose_vocabulary(
    corpus: Corpus, listed: list[str] | None, min_count: float, also: Sequence[str] = ()
) -> SymbolTable:
    """`<unk>`, then the words in code-point order, so that the order of the text plays no part.

    The words are those listed, seen or not, or else the corpus's. A `min_count` above 1 keeps
    only those that are seen that often. The words in `also` are kept regardless.
    """
    words = corpus.words.words if listed is None else list(dict.fromkeys(listed))
    if min_count > 1:
        frequent = set(compress(corpus.words, (corpus.word_counts() >= min_count).tolist()))
        words = [word for word in words if word in frequent]
    words = list({*words, *also}) if also else words
    chosen = sorted(filterfalse(_NOT_WORDS.__contains__, words))
    if not chosen or (listed is not None and corpus.words.labels.keys().isdisjoint(chosen)):
        log.warning("no word of the text is in the vocabulary; all count as %s", symbols.UNKNOWN)
    table = SymbolTable.of([symbols.UNKNOWN, *chosen])
    if listed is not None:
        outside = list(filterfalse(set(listed).__contains__, corpus.words.words))
        point_out_mismatch(outside, table, "the vocabulary")
    return table


def as_model_word(word: str) -> str | None:
    """The word as a trained model spells it, or None for a mark that cannot be one."""
    if word in symbols.UNKNOWN_SPELLINGS:
        return symbols.UNKNOWN
    return None if word in _NOT_WORDS else word


def listed_words(words: Iterable[str], options: TextOptions) -> list[str]:
    """Words from a program, treated as the text's words are."""
    return [word.decode() for word in options.apply(" ".join(words).encode()).split()]


def given_words(vocab: Vocab, options: TextOptions) -> list[str] | None:
    if isinstance(vocab, str | os.PathLike):
        return read_vocabulary(vocab, options)
    return None if vocab is None else listed_words(vocab, options)


def read_vocabulary(path: PathLike, options: TextOptions) -> list[str]:
    """The first word of each line, which suits word lists, counts, lexicons and words.txt.

    A file of a single line is a list of words.
    """
    with open_input(path) as source:
        require_text(source, Encoding(options.encoding))
        rows = list(source.lines(Encoding(options.encoding)))
    if not rows:
        raise LmfstError("the vocabulary is empty", source.name, 1)
    numbered = all(len(fields) == 2 and fields[1].isdigit() for _, fields in rows)
    if len(rows) == 1 and not numbered:
        return listed_words(rows[0][1], options)
    words = [fields[0] for _, fields in rows]
    if numbered and symbols.EPSILON_NAME in words:  # A symbol table, whose spellings have ids.
        return [w for w in words if w not in (symbols.DISAMBIG_NAME, symbols.FAILURE_NAME)]
    if not numbered and (longer := [row for row in rows if len(row[1]) > 1]):
        line, fields = longer[0]
        log.warning(
            "%s:%d: took only the first word of %s (%s with more than one)",
            *(source.name, line, quoted(" ".join(fields)), counted(len(longer), "line")),
        )
    return listed_words(words, options)


def dev_over(words: SymbolTable, dev: Corpus | None) -> Corpus | None:
    """`Corpus.over`, with a warning if the dev text is spelled another way."""
    if dev is None:
        return None
    point_out_unknowns(dev.words, words, words.labels_of(dev.words, words.unknown or len(words)))
    return dev.over(words)
