import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmfst.errors import LmfstError
from lmfst.files import Encoding
from lmfst.fst.symbols import SymbolTable, read_labels
from lmfst.fst.word_index import WordIndex


def assert_numbered_as_by_a_dict(chunks):
    index, numbers = WordIndex(), {}
    for chunk in chunks:
        expected = []
        for words in filter(None, (line.split() for line in chunk.split(b"\n"))):
            expected += [*(numbers.setdefault(word, len(numbers) + 1) for word in words), 0]
        assert index.tokens(chunk + b"\n").tolist() == expected
    assert index.spelling().split(b"\n")[:-1] == list(numbers)


pieces = st.sampled_from([b" ", b"\n", b"\t", b"a", b"abcdefgh", b"\xff"]) | st.binary(max_size=70)


@given(st.lists(st.lists(pieces, max_size=60).map(b"".join), max_size=3))
def test_any_bytes_are_split_as_python_splits_them(chunks):
    assert_numbered_as_by_a_dict(chunks)


def test_many_similar_and_very_long_words():
    rng = random.Random(0)
    words = [
        "x" * rng.randrange(20) + f"{rng.randrange(3000)}" + rng.choice(" \n") for _ in range(10**5)
    ]
    assert_numbered_as_by_a_dict(["".join([*words, "y" * 10**6, " ", *words]).encode()])


def test_tables_map_onto_each_other():
    table = SymbolTable.of(["b", "<UNK>", "ab"])
    assert (list(table), table.unknown, table.find("a")) == (["<eps>", "b", "<UNK>", "ab"], 2, None)
    assert table.labels_of(SymbolTable.of(["ab", "a", "b"]), 9).tolist() == [0, 3, 9, 1]
    assert not any(SymbolTable.of(words).is_sound() for words in (["a", "a"], ["a b"], [""]))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("b", "a word and its id"),
        ("b -1", "a word and its id"),
        ("a 2", "twice"),
        ("b 1", "two words"),
        ("b 2147483647", "too large"),
    ],
)
def test_bad_tables_are_refused_with_their_line(tmp_path, line, cause):
    (tmp_path / "words.txt").write_text(f"a 1\n\n{line}\n")
    with pytest.raises(LmfstError, match=rf"words\.txt:3: .*{cause}"):
        read_labels(tmp_path / "words.txt", Encoding())
