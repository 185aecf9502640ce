"""The semantic family: a network of tasks and slots, as a model and in a model file."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from lmfst.corpus.corpus import Corpus
from lmfst.fst import sampling
from lmfst.fst.beam import Searchable
from lmfst.fst.graph import FAILURE
from lmfst.fst.masses import state_masses
from lmfst.fst.symbols import SymbolTable
from lmfst.fst.walk import END, sentence_batches
from lmfst.models.acceptor import Acceptor, Compiling, State
from lmfst.models.archive import Facts, Folder, Shelf
from lmfst.models.cascade import Cascade
from lmfst.models.fst_import import GRAPH
from lmfst.models.semantic import marks
from lmfst.models.semantic.parts import CALL, Flat, Part, flattened, require_sound
from lmfst.models.semantic.readings import Reader, bracketed
from lmfst.models.semantic.tuning import Tuned, restored_weights
from lmfst.models.stepper import Stepper
from lmfst.runtime.arrays import Float64s, Int32s
from lmfst.runtime.threads import in_order

SEMANTIC = "semantic"

_BATCH = 128  # Tokens. Each has thousands of states in an exact sum.


class SemanticModel(Acceptor):
    """A sentence's probability is the sum over its tasks, and all the ways to find slots in it.

    The `tuned` weights play no part in that. They only choose among those readings.
    """

    has_graph = True
    shape = SEMANTIC

    def __init__(
        self,
        words: SymbolTable,
        settings: dict[str, Any],
        network: list[Part],
        tuned: Tuned | None = None,
        trained_words: int | None = None,
    ) -> None:
        """The labels from `trained_words` on came later, with a list."""
        super().__init__(words, SEMANTIC, settings)
        self.network, self.tuned = network, tuned
        self.trained_words = trained_words or len(words)

    @functools.cached_property
    def flat(self) -> Flat:
        return flattened(self.network)

    @functools.cached_property
    def _plain(self) -> Cascade:
        graph = marks.relabelled_marks(self.flat.graph, np.zeros(2 * len(self.network), np.int32))
        return Cascade(self.words, GRAPH, {}, graph)

    @functools.cached_property
    def reader(self) -> Reader:
        flat = self.flat._replace(graph=self._plain.grammar)
        names = [part.name for part in self.network]
        return Reader(flat, names, self.words, self.trained_words, self.tuned)

    def start(self) -> State:
        return self._plain.start()

    def advance(self, state: State, word: int) -> tuple[float, State]:
        return self._plain.advance(state, word)

    def final(self, state: State) -> float:
        return self._plain.final(state)

    def next_costs(self, state: State) -> Float64s:
        return self._plain.next_costs(state)

    def stepper(self) -> Stepper:
        return self._plain.stepper()

    def token_costs(self, tokens: Int32s) -> Float64s:
        batches = sentence_batches(tokens, _BATCH)
        return np.concatenate(list(in_order(self._plain.token_costs, batches)))

    def random_tokens(self, rng: np.random.Generator, max_length: int) -> Iterator[Int32s]:
        """The marks are drawn as if they were words, and at most seven go with each."""
        length = 0
        for tokens in sampling.random_tokens(self.flat.graph, rng, 8 * max_length + 8):
            tokens = tokens[tokens < CALL]
            stops = np.flatnonzero(tokens <= END)
            tokens[stops[np.diff(stops, prepend=-1 - length) > max_length + 1]] = sampling.ABANDONED
            length = len(tokens) - 1 - stops[-1] if len(stops) else length + len(tokens)
            yield tokens

    def in_beam(self) -> Searchable:
        return self.reader.searchable

    def tags(self) -> list[str]:
        return marks.tags_of(self.network)

    def graph(self, options: Compiling) -> Cascade:
        return marks.tagged(self.network, self.flat, self.words) if options.tags else self._plain

    def outline(self) -> Cascade:
        return marks.task_network(self.network)

    def derivations(self, corpus: Corpus) -> list[str]:
        return bracketed(corpus, self.reader.frames(corpus))

    def total_probability(self) -> float:
        """It is 1 if every state's choices sum to 1. If not, this is the worst such sum."""
        masses = np.concatenate([state_masses(part.graph) for part in self.network])
        return float(masses[np.abs(masses - 1).argmax()])

    def facts(self) -> dict[str, Any]:
        roles = {f"{r}s": [p.name for p in self.network if p.role == r] for r in ("task", "slot")}
        return roles | {"tuned_weights": len(self.tuned.costs) if self.tuned else 0}

    def store(self, shelf: Shelf) -> Facts:
        shelf.put("words", self.words.spelling)
        for number, part in enumerate(self.network):
            shelf.put(f"parts/{number}.fst", part.graph)
        for name in Tuned._fields[1:] if self.tuned else ():
            shelf.put(f"tuned/{name}", getattr(self.tuned, name))
        return {
            "parts": [[part.name, part.role, part.is_ngram] for part in self.network],
            "trained_words": self.trained_words,
            "scale": self.tuned and self.tuned.scale,
        }


def restored(folder: Folder, facts: Facts) -> SemanticModel:
    words = folder.table("words")
    network = [
        Part(name, role, folder.graph(f"parts/{i}.fst", FAILURE, FAILURE).graph, bool(is_ngram))
        for i, (name, role, is_ngram) in enumerate(facts["parts"])
    ]
    require_sound(network, len(words))
    tuned = None if facts["scale"] is None else restored_weights(folder, float(facts["scale"]))
    return SemanticModel(words, facts["settings"], network, tuned, int(facts["trained_words"]))
