import gzip
import itertools
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmfst
from lmfst.errors import LmfstError
from tests.support import arpa_log10, arpa_table, next_probs, shared

SMALL = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.5
-1\t</s>
-0.25\ta\t-0.125
-2\t7

\\2-grams:
-0.5\t<s> a
-0.75\ta 7

\\end\\
"""
FILES = """irstlm/lm_dev_bg.arpa.gz irstlm/lm_dev_ug.arpa.gz kaldi/input.arpa
kaldi/missing_backoffs.arpa
kaldi/unused_backoffs.arpa kenlm/test.arpa kenlm/test_nounk.arpa kenlm/toy0.arpa kenlm/toy1.arpa
pocketsphinx/100.lm.gz pocketsphinx/104.lm.gz pocketsphinx/turtle.lm pocketsphinx/turtle.ug.lm
sphinx3/an4.ug.lm srilm/weather.4g.arpa"""


def real(name):
    return lmfst.load(shared(f"formats/arpa/{name}"))


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "lm").write_text(text, "utf-8")
        return lmfst.load(tmp_path / "lm")

    return load


def assert_scores_by_the_recursion(model, table, order, sentences, folder):
    expected = []
    for sentence in sentences:
        words = ("<s>", *sentence, "</s>")
        places = range(1, len(words))
        expected.append(
            sum(arpa_log10(table, words[max(i - order + 1, 0) : i], words[i]) for i in places)
        )
    marked = [("<s>", *sentence, "</s>") for sentence in sentences]
    assert model.scores(marked) == pytest.approx(expected, abs=1e-4)
    for name in ("again.arpa", "again.fst", "again.lmfst"):
        model.save(folder / name)
        assert lmfst.load(folder / name).scores(marked) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", FILES.split())
def test_real_files_score_by_the_formats_own_recursion(tmp_path, name):
    data = shared(f"formats/arpa/{name}").read_bytes()
    table = arpa_table((gzip.decompress(data) if name.endswith(".gz") else data).decode())
    grams = [[word for word in gram if word not in ("<s>", "</s>")] for gram in table]
    rng = random.Random(0)
    sentences = grams + [[*rng.choice(grams), *rng.choice(grams)] for _ in range(500)]
    assert_scores_by_the_recursion(real(name), table, max(map(len, table)), sentences, tmp_path)


@given(st.integers(1, 4), st.randoms(use_true_random=False))
def test_any_set_of_ngrams_in_any_order(tmp_path_factory, order, rng):
    lines = {
        1: [
            f"{-rng.randrange(9) / 4} {w} {rng.randrange(-4, 3) / 4}"
            for w in ("<s>", "</s>", "a", "b")
        ]
    }
    for n in range(2, order + 1):
        grams = list(itertools.product(("<s>", "a", "b"), *["ab"] * (n - 2), ("a", "b", "</s>")))
        chosen = rng.sample(grams, rng.randrange(5))
        lines[n] = [
            f"{-rng.randrange(9) / 4} {' '.join(g)} {rng.choice(['', 0, -0.5])}" for g in chosen
        ]
    text = "\\data\\\n" + "".join(f"ngram {n}={len(rows)}\n" for n, rows in lines.items())
    text += (
        "".join(f"\\{n}-grams:\n" + "\n".join([*rows, ""]) for n, rows in lines.items()) + "\\end\\"
    )
    folder = tmp_path_factory.mktemp("arpa")
    (folder / "lm").write_text(text)
    sentences = [s for n in range(6) for s in itertools.product("ab", repeat=n)]
    assert_scores_by_the_recursion(
        lmfst.load(folder / "lm"), arpa_table(text), order, sentences, folder
    )


def test_kenlms_known_answers():
    words = ["looking", "on", "a", "little", "the", "biarritz", "<unk>", "more", ".", "</s>"]
    known = [
        -0.484652,
        -0.348837,
        -0.0155266,
        -0.00306122,
        -4.04005,
        -1.9889,
        -2.29666,
        -21.20632,
        -0.51363,
        -0.0191651,
    ]
    model = real("kenlm/test.arpa")
    ours = [math.log10(next_probs(model, words[:i])[word]) for i, word in enumerate(words)]
    assert ours == pytest.approx(known, abs=1e-5)
    assert model.score("looking on a little the biarritz unheard more .") == pytest.approx(
        sum(known)
    )


def test_kaldis_known_answers():
    costs = [-score * math.log(10) for score in real("kaldi/input.arpa").scores(["b b b a", "a b"])]
    assert costs == pytest.approx([59.2649, 4.36082], abs=1e-3)
    with pytest.raises(LmfstError, match=r"missing_bos\.arpa:\d+: the 1-grams lack <s>"):
        real("kaldi/missing_bos.arpa")


def test_other_known_answers(warnings_):
    model = real("pocketsphinx/100.lm.gz")
    assert "inside a sentence" in warnings_()[0]
    assert math.log10(next_probs(model, ["david", "huggins"])["daines"]) == pytest.approx(-0.4105)
    assert math.log10(next_probs(model, ["?!", "david"])["huggins"]) == pytest.approx(-0.0361)
    assert model.info()["unknown_word"] == "<UNK>"
    assert real("srilm/weather.4g.arpa").info()["ngrams"] == [1220, 5209, 1126, 732]
    real("irstlm/lm_dev_bg.arpa.gz")
    assert any("promises 192, 819 n-grams, but the file has 191, 819" in w for w in warnings_())


@pytest.mark.parametrize("number", ["-.75", "-75e-2", "-0.075E+1", "-0.750000000000000000000001"])
def test_ways_to_write_a_number(load, number):
    assert load(SMALL.replace("-0.75", number)).score("a 7") == pytest.approx(-2.25)


@pytest.mark.parametrize("zero", ["-99", "-inf", "-Infinity", "-1e999"])
@pytest.mark.parametrize(("entry", "sentence"), [("a 7", "a 7"), ("a </s>", "a")])
def test_a_zero_stays_zero_in_every_format(load, tmp_path, zero, entry, sentence):
    model = load(SMALL.replace("-0.75\ta 7", f"{zero}\t{entry}"))
    for name in ("z.arpa", "z.fst", "z.lmfst"):
        model.save(tmp_path / name)
        assert lmfst.load(tmp_path / name).scores([sentence, "7"]) == [
            -math.inf,
            pytest.approx(-3.5),
        ]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("-0.75\ta 7", "x a 7", 13, "log probability"),
        ("-0.75\ta 7", "nan a 7", 13, "log probability"),
        ("-0.75\ta 7", "-0,75 a 7", 13, "log probability"),
        ("-0.75\ta 7", "-1 a", 13, "2 words"),
        ("-0.75\ta 7", "-1 a a a", 13, "2 words"),
        ("-0.75\ta 7", "-1 a a -1 -1", 13, "2 words"),
        ("-0.75\ta 7", "-1 a zebra", 13, '"zebra" is not among the 1-grams'),
        ("-0.75\ta 7", "-1 <s> a", 13, "also on line 12"),
        ("-2\t7", "-2 7\n-3 <eps>", 10, "label 0"),
        ("ngram 2=2", "ngram 3=2", 3, "ngram 2=COUNT"),
        ("\\2-grams:", "\\3-grams:", 11, "2-grams"),
        ("\\data\\", "iARPA\n\\data\\", 1, "intermediate"),
        ("\\data\\", "hello", 1, "not a model"),
    ],
)
def test_faults_are_named_with_their_line(load, old, new, line, cause):
    with pytest.raises(LmfstError, match=f"lm:{line}: .*{cause}"):
        load(SMALL.replace(old, new))


def test_every_cut_is_called_one(load):
    for size in range(len("\\data\\"), len(SMALL) - 1):
        with pytest.raises(LmfstError, match=r"lm:\d+: the model is cut off"):
            load(SMALL[:size])
