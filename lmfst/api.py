"""The public API. The command line is a thin layer over it."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from lmfst.corpus.text import Text, TextOptions, read_text, with_marks
from lmfst.corpus.vocabulary import choose_vocabulary, listed_words, read_vocabulary
from lmfst.errors import log
from lmfst.evaluate import checks, drawing
from lmfst.evaluate.checks import Finding
from lmfst.evaluate.perplexity import Evaluation, evaluate, line_scores
from lmfst.evaluate.summary import summarise
from lmfst.files import Encoding, PathLike
from lmfst.fst.symbols import read_labels
from lmfst.models import acceptor, export
from lmfst.models.acceptor import Acceptor
from lmfst.models.cascade import compiled
from lmfst.models.export import Backoff, ExportOptions
from lmfst.models.loading import ENCODING_FLAG, load_model
from lmfst.models.ngram import train_cascade
from lmfst.models.word_ids import MissingWords
from lmfst.ngram.train import NgramSettings


class Model:
    """A language model of any family. Get one from `load` or `train_ngram`.

    A `text` is the name of a file, or an iterable whose items are sentences (strings, or lists
    of words) or `pathlib.Path`s. `encoding`, `lowercase` and `normalize` say how to read it.
    """

    def __init__(self, _acceptor: Acceptor) -> None:
        self._acceptor = _acceptor

    def __repr__(self) -> str:
        return f"<lmfst.Model: {self._acceptor.family}, {len(self._acceptor.words) - 1:,} words>"

    @property
    def vocabulary(self) -> list[str]:
        """The model's words, with its unknown word if it has one, and without sentence marks."""
        return self._acceptor.words.words

    def score(self, sentence: str | Sequence[str]) -> float:
        """The log10 probability of a sentence with its end. `-inf` if it is impossible."""
        return self.scores([sentence])[0]

    def scores(
        self,
        text: Text,
        *,
        encoding: str | None = None,
        lowercase: bool = False,
        normalize: bool = False,
    ) -> list[float]:
        """The `score` of each sentence given, or of each line of a file that is not blank."""
        if not isinstance(text, str | os.PathLike) and not (text := list(map(with_marks, text))):
            return []
        corpus = read_text(text, TextOptions(encoding, lowercase, normalize))
        return list(line_scores(self._acceptor, corpus).tolist())

    def evaluate(
        self,
        text: Text,
        *,
        encoding: str | None = None,
        lowercase: bool = False,
        normalize: bool = False,
    ) -> Evaluation:
        """The perplexity of a text, with the counts behind it."""
        return evaluate(
            self._acceptor, read_text(text, TextOptions(encoding, lowercase, normalize))
        )

    def perplexity(self, text: Text) -> float:
        """Short for `evaluate(text).perplexity`."""
        return self.evaluate(text).perplexity

    def sample(self, n: int = 1, seed: int | None = None, *, max_length: int = 1000) -> list[str]:
        """Random sentences. A sentence that passes `max_length` words is drawn again."""
        if n < 0 or max_length < 0:
            raise ValueError("n and max_length cannot be negative")
        names = ["\n", *self.vocabulary]
        tokens = acceptor.sample(self._acceptor, n, seed, max_length)
        text = " ".join(map(names.__getitem__, tokens.tolist()))
        return [line.strip(" ") for line in text.split("\n")[:-1]]

    def to_fst(
        self,
        *,
        words: PathLike | None = None,
        backoff: Backoff | None = None,
        missing_words: MissingWords = "error",
    ) -> Any:
        """The `pynini.Fst` that `save` would write to an `.fst` file."""
        return export.as_pynini(self._acceptor, ExportOptions(words, backoff, missing_words))

    def save(
        self,
        path: PathLike,
        *,
        words: PathLike | None = None,
        backoff: Backoff | None = None,
        missing_words: MissingWords = "error",
        write_words: PathLike | None = None,
    ) -> None:
        """Write `.lmfst`, `.fst`, `.arpa` or `.arpa.gz`. The options are the export flags."""
        export.save(self._acceptor, path, ExportOptions(words, backoff, missing_words, write_words))

    def info(self) -> dict[str, Any]:
        """What `lmfst info --json` prints."""
        return summarise(self._acceptor)

    def draw(
        self,
        path: PathLike,
        *,
        around: str | None = None,
        depth: int | None = None,
        max_states: int = 25,
        max_arcs: int | None = None,
    ) -> None:
        """Draw the graph as `.svg`, `.png`, `.pdf` or `.dot`, or its part `around` some words."""
        view = drawing.View(around, depth, max_states, max_arcs)
        drawing.draw(compiled(self._acceptor), path, view)


def load(path: PathLike, *, words: PathLike | None = None, encoding: str | None = None) -> Model:
    """Open an `.lmfst`, ARPA or OpenFst file, from lmfst or from another tool.

    `words` is the table of an OpenFst file that embeds none; by default, the words.txt beside it.
    """
    return Model(load_model(path, words, encoding).model)


def check(
    path: PathLike, *, words: PathLike | None = None, encoding: str | None = None
) -> list[Finding]:
    """Check a model file's sums, its symbols (against `words`) and Kaldi's conditions on G."""
    model, stored, outside = load_model(path, words, encoding)
    table = (
        None if words is None or outside else read_labels(words, Encoding(encoding, ENCODING_FLAG))
    )
    return checks.check_model(compiled(model), stored, table)


def train_ngram(
    text: Text,
    *,
    order: int = 3,
    smoothing: str = "modified-kneser-ney",
    vocab: PathLike | Iterable[str] | None = None,
    min_count: int = 1,
    cutoffs: Sequence[float] = (),
    dev: Text | None = None,
    encoding: str | None = None,
    lowercase: bool = False,
    normalize: bool = False,
) -> Model:
    """Train a word n-gram. The arguments are the flags of `lmfst train ngram`.

    `vocab` is a file or the words themselves.
    """
    settings = NgramSettings(order, smoothing, tuple(map(float, cutoffs)))
    options = TextOptions(encoding, lowercase, normalize)
    listed: list[str] | None
    if isinstance(vocab, str | os.PathLike):
        listed = read_vocabulary(vocab, options)
    else:
        listed = None if vocab is None else listed_words(vocab, options)
    held_out = None if dev is None else read_text(dev, options)
    corpus = read_text(text, options)
    corpus = corpus.over(choose_vocabulary(corpus, listed, min_count))
    model = train_cascade(corpus, settings, held_out)
    if held_out is not None:
        log.info("perplexity on the dev text: %.3f", evaluate(model, held_out).perplexity)
    return Model(model)
