from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmfst.ngram.count import count_table, count_text
from tests.ngram import reference
from tests.support import corpus_of, texts


def label_rows(levels):
    rows = [[()]]
    for level in levels:
        pairs = zip(level.histories().tolist(), level.words.tolist(), strict=True)
        rows.append([(*rows[-1][history], word) for history, word in pairs])
        assert rows[-1] == sorted(set(rows[-1]))
        assert [rows[-2][i] for i in level.suffixes] == [row[1:] for row in rows[-1]]
    return rows[1:]


def spelled(counts, words):
    def name(row):
        return tuple(
            words[x] if x else "</s>" if i == len(row) - 1 else "<s>" for i, x in enumerate(row)
        )

    pairs = zip(label_rows(counts.levels), counts.counts, strict=True)
    return {
        name(row): c for rows, values in pairs for row, c in zip(rows, values, strict=True) if c
    }


@given(texts, st.integers(1, 10))
def test_counts_equal_a_counter(sentences, order):
    corpus = corpus_of(sentences)
    assert spelled(count_text(corpus, order), corpus.words) == reference.count(sentences, order)


def test_empty_sentences_count():
    corpus = corpus_of(["<s> </s>", "a", "<s> </s>"])
    assert spelled(count_text(corpus, 4), corpus.words) == reference.count([[], ["a"], []], 4)


@given(texts, st.integers(1, 5), st.randoms())
def test_weighted_sentences_give_fractional_counts(sentences, order, random):
    weights = [random.randrange(1, 20) / 8 for _ in sentences]
    corpus = replace(corpus_of(sentences), weights=np.array(weights))
    expected = reference.count(sentences, order, weights)
    assert spelled(count_text(corpus, order), corpus.words) == expected


@given(texts, st.integers(1, 5))
def test_a_shuffled_table_with_split_rows_gives_the_same_counts(sentences, order):
    corpus = corpus_of(sentences)
    counts = count_text(corpus, order)
    ngrams = [np.array(rows[::-1] + rows, np.int32) for rows in label_rows(counts.levels)]
    values = [np.concatenate([c[::-1] * 0.25, c * 0.75]) for c in counts.counts]
    rebuilt = count_table(len(corpus.words), ngrams, values)
    assert spelled(rebuilt, corpus.words) == spelled(counts, corpus.words)


def test_a_table_gains_the_lower_orders_that_it_implies():
    ngrams = [np.zeros((0, 1), int), np.zeros((0, 2), int), np.array([[1, 2, 3], [1, 2, 1]])]
    counts = count_table(4, ngrams, [np.zeros(0), np.zeros(0), np.array([0.5, 0.25])])
    assert label_rows(counts.levels)[1] == [(1, 2), (2, 1), (2, 3)]
    assert counts.counts[1].tolist() == [0.75, 0.25, 0.5]


@pytest.mark.parametrize(("label", "value"), [(4, 1), (-1, 1), (1, -1), (1, np.nan)])
def test_a_bad_table_is_refused(label, value):
    with pytest.raises(ValueError, match=r"range|negative"):
        count_table(4, [np.array([[label]])], [np.array([value], float)])
