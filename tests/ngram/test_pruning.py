import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmfst
from tests.support import (
    DEV,
    arpa_log10,
    arpa_table,
    module,
    next_probs,
    sample_model,
    shared,
    texts,
)


@given(texts, st.integers(1, 4), st.integers(0, 40), st.lists(st.sampled_from("abcd"), max_size=3))
def test_any_size_is_met_and_stays_normalised(text, order, size, history):
    model = lmfst.train_ngram(text, order=order)
    counts, pruned = model.info()["ngrams"], lmfst.prune(model, size=size)
    assert sum(pruned.info()["ngrams"]) == min(max(size, counts[0]), sum(counts))
    assert sum(next_probs(pruned, history).values()) == pytest.approx(1, abs=1e-5)


def test_bigrams_go_in_the_order_of_their_true_relative_entropy(tmp_path):
    rng = np.random.default_rng(0)
    text = [rng.choice([*"aaabbcde"], rng.integers(1, 6)).tolist() for _ in range(30)]
    (model := lmfst.train_ngram(text, order=2)).save(tmp_path / "m.arpa")
    table, words = arpa_table((tmp_path / "m.arpa").read_text()), ["</s>", *model.vocabulary]
    histories = ["<s>", *words[1:]]
    probs = np.array([[10 ** arpa_log10(table, (h,), w) for w in words] for h in histories])
    unigrams, visits = (
        np.array([10 ** table[w,][0] for w in words]),
        np.linalg.matrix_power(probs, 99)[0],
    )
    losses = {}
    for (i, h), (j, w) in itertools.product(enumerate(histories), enumerate(words)):
        if (h, w) in table:
            rest = np.array([k == j or (h, other) not in table for k, other in enumerate(words)])
            after = unigrams[rest] * probs[i, rest].sum() / unigrams[rest].sum()
            losses[h, w] = visits[i] * probs[i, rest] @ np.log(probs[i, rest] / after)
    ranked = sorted(losses.values())
    threshold = math.expm1((ranked[14] + ranked[15]) / 2)
    lmfst.prune(model, threshold=threshold).save(tmp_path / "p.arpa")
    kept = {ngram for ngram in arpa_table((tmp_path / "p.arpa").read_text()) if len(ngram) == 2}
    assert kept == {ngram for ngram, loss in losses.items() if loss > ranked[14]}


def test_with_nothing_but_unigrams_they_are_the_model_s_true_frequencies(trigram):
    wanted = next_probs(trigram.to_ngram(1), [])
    assert next_probs(lmfst.prune(trigram, size=0), []) == pytest.approx(wanted, rel=0.1)


def test_a_class_model_loses_ngrams_of_classes():
    model = sample_model("class")
    pruned = lmfst.prune(model, size=300)
    assert pruned.info()["family"] == "class"
    assert model.perplexity(DEV) < pruned.perplexity(DEV) < 2 * model.perplexity(DEV)


def test_the_penn_treebank_s_trigram_keeps_its_promise(cli):
    folder = shared("corpora/ptb-lm")
    lmfst.train_ngram(folder / "ptb.train.txt.xz").save("m.lmfst")
    run = cli(
        "prune", "m.lmfst", "--size", 200_000, "--dev", folder / "ptb.test.txt", "-o", "p.arpa"
    )
    assert "kept 200,000 of" in run.err
    theirs, lines = (
        module("kenlm").Model("p.arpa"),
        (folder / "ptb.test.txt").read_text().splitlines(),
    )
    perplexity = 10 ** (-sum(map(theirs.score, lines)) / sum(len(s.split()) + 1 for s in lines))
    assert float(run.err.split()[-1]) == pytest.approx(perplexity, abs=0.01)
    assert perplexity <= 165
