"""Reading ARPA files as the common toolkits write them."""

import math
import re
from collections.abc import Iterator

import numpy as np

from lmfst.errors import LmfstError, counted, log, quoted
from lmfst.files import Chunk, Encoding, Input
from lmfst.fst.symbols import EPSILON_NAME, SENTENCE_END, SENTENCE_START, SymbolTable
from lmfst.fst.word_index import WordIndex
from lmfst.ngram import arpa_lines
from lmfst.ngram.arpa_lines import Entries, parse_entries
from lmfst.ngram.trie import BOUNDARY, BackoffModel, Level, build_levels
from lmfst.runtime.arrays import Float32s, Float64s, Int32s

LOG10_ZERO = -99
"""What ARPA files write for a probability of zero."""

_MAX_ORDER = 100
_COUNT_LINE = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})", re.ASCII)
_START, _END = -1, -2


def read_arpa(source: Input, encoding: Encoding) -> BackoffModel:
    """The model in the file. An unlisted history or suffix is added, with the probability that
    backing off gives it, so no score changes."""
    text = _Text(source.chunks(encoding), source.name)
    index = WordIndex()
    sections = _sections(text, index)
    words, labels = _vocabulary(SymbolTable(index.spelling()).words, sections[0], source.name)
    sections = _on_sentence_paths(sections, labels, source.name)
    start_backoffs = sections[0].log10_backoffs[sections[0].words[:, 0] == _START]
    sections[0] = sections[0].rows(sections[0].words[:, 0] != _START)
    for section in sections:
        section.log10_backoffs[section.words[:, -1] == _END] = 0  # Nothing follows `</s>`.
        np.maximum(section.words, BOUNDARY, out=section.words)

    levels, indices = build_levels(len(words), [section.words for section in sections])
    model = BackoffModel(words, levels, [], [])
    for level, section, places in zip(levels, sections, indices, strict=True):
        _add_weights(model, level, section, places, source.name)
        if len(model.costs) == 1:
            model.backoffs[0][BOUNDARY] = _costs(start_backoffs)[0]
    del model.backoffs[-1]
    return model


class _Text:
    """The file's lines: headings one at a time, and n-grams in bulk."""

    def __init__(self, chunks: Iterator[Chunk], path: str) -> None:
        self.path = path
        self.line = 0
        """The number of the last line taken."""
        self._chunks = chunks
        self._data = b""
        self._position = 0

    def error(self, cause: str, hint: str | None = None) -> LmfstError:
        return LmfstError(cause, self.path, max(self.line, 1), hint)

    def has_more(self) -> bool:
        if self._position == len(self._data):
            self._data, self._position = next(self._chunks, Chunk(b"", 0)).data, 0
        return bool(self._data)

    def take_line(self) -> str | None:
        """The next line that is not blank, trimmed."""
        while self.has_more():
            begin, self._position = self._position, self._data.index(b"\n", self._position) + 1
            self.line += 1
            if line := self._data[begin : self._position].strip():
                return line.decode()
        return None

    def take_entries(self, order: int, index: WordIndex) -> Entries:
        """All n-grams up to the next heading or the end of the file."""
        parts = [parse_entries(b"", 0, 0, order, index)[0]]
        reason = arpa_lines.DONE
        while reason == arpa_lines.DONE and self.has_more():
            part, stop = parse_entries(self._data, self._position, self.line + 1, order, index)
            reason, self._position, self.line = stop.reason, stop.position, stop.line - 1
            parts.append(part)
        if reason not in (arpa_lines.DONE, arpa_lines.AT_HEADING):
            raise self._bad_entry(reason, order, index)
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def _bad_entry(self, reason: int, order: int, index: WordIndex) -> LmfstError:
        line = self.take_line() or ""
        if not self.has_more():
            return self.error(f"the model is cut off in its {order}-grams, at {quoted(line)}")
        if reason == arpa_lines.NEW_WORD:
            known = SymbolTable(index.spelling())
            word = next(w.decode() for w in line.encode().split()[1:] if w.decode() not in known)
            return self.error(f"{quoted(word)} is not among the 1-grams")
        if reason == arpa_lines.BAD_NUMBER:
            return self.error(f"the line does not start with a log probability: {quoted(line)}")
        expected = f"a log probability, {counted(order, 'word')} and perhaps a back-off weight"
        return self.error(f"expected {expected}, not {quoted(line)}")


def _sections(text: _Text, index: WordIndex) -> list[Entries]:
    promised, heading = _header(text)
    sections: list[Entries] = []
    for order, size in enumerate(promised, 1):
        if heading == f"\\{order}-grams:":
            sections.append(text.take_entries(order, index))
            heading = text.take_line()
        elif size == 0:
            sections.append(parse_entries(b"", 0, 0, order, index)[0])
        else:
            raise _unexpected(text, heading, f"\\{order}-grams:")
        if heading is None and (found := len(sections[-1].lines)) < size:
            raise text.error(f"the model is cut off after {found:,} of its {size:,} {order}-grams")
    if heading != "\\end\\":
        raise _unexpected(text, heading, "\\end\\")
    # IRSTLM and hand editing both leave wrong counts, and `\end\` shows that the file is whole.
    if (listed := [len(section.lines) for section in sections]) != promised:
        counts = (", ".join(map(str, sizes)) for sizes in (promised, listed))
        log.warning("%s: the header promises %s n-grams, but the file has %s", text.path, *counts)
    if text.take_line() is not None:  # This also reads on to a compressed file's checksum.
        log.warning("%s:%d: ignored the text after \\end\\", text.path, text.line)
    return sections


def _header(text: _Text) -> tuple[list[int], str | None]:
    """The promised number of n-grams of each order, and the line after them."""
    while (line := text.take_line()) != "\\data\\":
        if line is None:
            hint = "a model is an .lmfst, ARPA or OpenFst file; make one with: lmfst train ngram"
            raise LmfstError("this is not a model: it has no \\data\\ line", text.path, 1, hint)
    promised: list[int] = []
    while found := _COUNT_LINE.fullmatch((line := text.take_line()) or ""):
        if int(found[1]) != len(promised) + 1:
            break
        if len(promised) == _MAX_ORDER:
            raise text.error(f"the model's order is above {_MAX_ORDER}, which is the limit")
        promised.append(int(found[2]))
    if not promised or (line or "").startswith("ngram"):
        raise _unexpected(text, line, f"ngram {len(promised) + 1}=COUNT")
    return promised, line


def _unexpected(text: _Text, line: str | None, expected: str) -> LmfstError:
    if line is None or (line != "\\end\\" and not text.has_more()):
        return text.error(f"the model is cut off before {expected}")
    return text.error(f"expected {expected}, not {quoted(line)}")


def _vocabulary(words: list[str], unigrams: Entries, path: str) -> tuple[SymbolTable, Int32s]:
    """The table, in the file's order, and the label or mark for each number of the index."""
    first_line = int(unigrams.lines[0]) if len(unigrams.lines) else 1
    marks = {SENTENCE_START: _START, SENTENCE_END: _END}
    for mark in marks:
        if mark not in words:
            cause = f"the 1-grams lack {mark}, so the model cannot score sentences"
            raise LmfstError(cause, path, first_line)
    if EPSILON_NAME in words:
        line = int(unigrams.lines[unigrams.words[:, 0] == words.index(EPSILON_NAME) + 1][0])
        raise LmfstError(f"{EPSILON_NAME} cannot be a word: it is OpenFst's label 0", path, line)
    table = SymbolTable.of(word for word in words if word not in marks)
    return table, np.array([0, *(marks.get(w) or table.labels[w] for w in words)], np.int32)


def _on_sentence_paths(sections: list[Entries], labels: Int32s, path: str) -> list[Entries]:
    """Relabel, and leave out n-grams that cross a sentence's bounds, such as `</s> <s>`."""
    kept, skipped = [], []
    for section in sections:
        words = labels[section.words]
        crosses = (words[:, 1:] == _START).any(1) | (words[:, :-1] == _END).any(1)
        section = section._replace(words=words)
        kept.append(section.rows(~crosses) if crosses.any() else section)
        skipped.append(section.lines[crosses])
    if len(lines := np.concatenate(skipped)):
        what = counted(len(lines), "n-gram")
        log.warning("%s:%d: left out %s with <s> or </s> inside a sentence", path, lines[0], what)
    return kept


def _add_weights(
    model: BackoffModel, level: Level, section: Entries, places: Int32s, path: str
) -> None:
    costs, backoffs = np.full(len(level.words), np.nan, "f4"), np.zeros(len(level.words), "f4")
    listed_costs, listed_backoffs = _costs(section.log10_probs), _costs(section.log10_backoffs)
    costs[places], backoffs[places] = listed_costs, listed_backoffs
    if len(
        clashes := np.flatnonzero(
            (costs[places] != listed_costs) | (backoffs[places] != listed_backoffs)
        )
    ):
        first, *_, last = section.lines[places == places[clashes[0]]].tolist()
        raise LmfstError(f"this n-gram is also on line {first}, with other weights", path, last)
    if len(above_one := section.lines[section.log10_probs > 1e-4]):
        what = counted(len(above_one), "n-gram")
        log.warning("%s:%d: %s with a probability above 1", path, above_one[0], what)
    if len(added := np.flatnonzero(np.isnan(costs))):
        histories, suffixes = level.histories()[added], level.suffixes[added]
        costs[added] = model.backoffs[-1][histories] + model.costs[-1][suffixes]
    model.costs.append(costs)
    model.backoffs.append(backoffs)


def _costs(log10s: Float64s) -> Float32s:
    return np.where(log10s <= LOG10_ZERO, np.inf, 0 - math.log(10) * log10s).astype(np.float32)
