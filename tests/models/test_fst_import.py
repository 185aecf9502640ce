import math
import subprocess
import sys

import pytest

import lmfst
from lmfst.errors import LmfstError
from tests.support import TEST, lines_of, module, outside, shared


@pytest.fixture
def compiled(tmp_path):
    """Loads OpenFst's text form of an acceptor."""

    def compiled(*lines, words=("a", "b", "#0", "<phi>")):
        table = tmp_path / "table"
        table.write_text("<eps> 0\n" + "".join(f"{w} {10**9 - i}\n" for i, w in enumerate(words)))
        (tmp_path / "text").write_text("\n".join([*lines, ""]))
        flags = ("--acceptor", f"--isymbols={table}", "--keep_isymbols")
        outside("fstcompile", *flags, tmp_path / "text", tmp_path / "g.fst")
        return lmfst.load(tmp_path / "g.fst")

    return compiled


def costs(model, sentences):
    return [-score * math.log(10) for score in model.scores(sentences)]


@pytest.mark.parametrize(
    ("lang", "arpa", "text"),
    [
        ("weather", "arpa/srilm/weather.4g.arpa", "arpa/srilm/weather.corpus.txt"),
        ("digits", "kaldi-lang/digits/lm.arpa", "kaldi-lang/digits/corpus.txt"),
    ],
)
def test_kaldis_graphs_score_as_their_arpa_files(tmp_path, lang, arpa, text):
    path = shared(f"formats/kaldi-lang/{lang}/G.fst")
    lines = [line.split() for line in lines_of(shared(f"formats/{text}")) if "NIÑO" not in line]
    lines += [line[::-1] for line in lines]
    expected = pytest.approx(lmfst.load(shared(f"formats/{arpa}")).scores(lines), rel=1e-5)
    assert lmfst.load(path).scores(lines) == expected
    lmfst.load(path).save(tmp_path / "back.arpa")
    assert lmfst.load(tmp_path / "back.arpa").scores(lines) == expected
    assert {finding.status for finding in lmfst.check(path)} == {"ok"}


def test_the_weather_arpa_does_not_match_its_table():
    model = lmfst.load(shared("formats/arpa/srilm/weather.4g.arpa"))
    with pytest.raises(LmfstError, match=r'"NIÑO" \(the table has "NIÃ‘O"'):
        model.to_fst(words=shared("formats/kaldi-lang/weather/words.txt"))


@pytest.mark.parametrize("disambig", [True, False])
def test_arpa2fst_turns_our_arpa_into_our_model(tmp_path, trigram, disambig):
    module("kaldilm")
    trigram.save(tmp_path / "lm.arpa", write_words=tmp_path / "words.txt")
    flags = [f"--read-symbol-table={tmp_path / 'words.txt'}", *["--disambig-symbol=#0"] * disambig]
    command = [sys.executable, "-m", "kaldilm", *flags, tmp_path / "lm.arpa", tmp_path / "G.fst"]
    subprocess.run(command, check=True, capture_output=True)
    assert lmfst.load(tmp_path / "G.fst").scores(TEST) == pytest.approx(
        trigram.scores(TEST), abs=1e-4
    )


def test_a_minimized_g_scores_exactly_and_is_sampled_for_arpa(tmp_path):
    model = lmfst.train_ngram(["a c", "b c"], order=2)
    module("pynini")
    model.to_fst(backoff="disambig").minimize().write(str(tmp_path / "G.fst"))
    again = lmfst.load(tmp_path / "G.fst")
    assert again.info()["states"] < model.info()["states"]
    assert again.scores(["b a c", "c"]) == pytest.approx(model.scores(["b a c", "c"]), abs=1e-4)
    assert again.to_ngram(2, samples=500_000).score("a c") == pytest.approx(
        model.score("a c"), abs=0.02
    )


@pytest.mark.parametrize("skip", ["<eps>", "#0"])
def test_a_grammars_epsilons_are_epsilons(compiled, skip):
    model = compiled("0 1 a 1", f"0 1 {skip} 2", "1 2 a 1", f"1 2 {skip} 2", "2 3 b 0", "3")
    assert model.info()["family"] == "graph"
    assert costs(model, ["a b", "b", "b b", "z b"]) == pytest.approx(
        [3 - math.log(2), 4, math.inf, math.inf]
    )


def test_phi_is_a_failure_arc_in_any_graph(compiled):
    model = compiled("0 2 a 5", "0 1 <phi> 1", "1 2 a 1", "1 2 b 1", "2")
    assert costs(model, ["a", "b"]) == pytest.approx([5, 2])


def test_epsilon_loops_are_summed(compiled):
    model = compiled("0 0 <eps> 1", "0 1 a 0", "1")
    assert costs(model, ["a"]) == pytest.approx([math.log(1 - math.exp(-1))])


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "no sentence"),
        (["0 1 a"], "no sentence"),
        (["0 1 <phi>", "1 0 <phi>", "0 0 a", "0"], "cycle"),
    ],
)
def test_unusable_graphs_are_refused(compiled, lines, cause):
    with pytest.raises(LmfstError, match=cause):
        compiled(*lines)


def test_a_graph_needs_the_right_table(tmp_path):
    (tmp_path / "G.fst").write_bytes(shared("formats/kaldi-lang/weather/G.fst").read_bytes())
    with pytest.raises(LmfstError, match="no word table"):
        lmfst.load(tmp_path / "G.fst")
    with pytest.raises(LmfstError, match="table lacks"):
        lmfst.load(tmp_path / "G.fst", words=shared("formats/kaldi-lang/digits/words.txt"))


def test_weight_that_was_pushed_onto_the_sentence_start_counts(compiled):
    lines = ("0 1 <s> 4", "1 1 a 1", "1 2 </s> 1", "2")
    assert costs(compiled(*lines, words=("a", "<s>", "</s>")), ["a a"]) == pytest.approx([7])


def test_a_grammar_may_end_with_or_without_the_mark(compiled):
    lines = ("0 1 a 1", "1 2 </s> 1", "2 3 <eps> 1", "3", "0 4 b 5", "4")
    assert costs(compiled(*lines, words=("a", "b", "</s>")), ["a", "b"]) == pytest.approx([3, 5])


def test_backoff_stays_backoff_when_one_state_gains_a_word(compiled):
    model = compiled("0 1 a 5", "0 0 b 1", "0 1 #0 1", "1 1 a 1", "1")
    assert costs(model, ["a", "b a", "a b"]) == pytest.approx([5, 6, math.inf])


def test_a_word_loop_is_a_grammar_and_keeps_its_weights(compiled, tmp_path):
    model = compiled("0 0 a", "0 0 b", "0")
    assert model.scores(["a b", "z"]) == [0, -math.inf]
    (tmp_path / "fewer").write_text("<eps> 0\na 1\n")
    model.save(tmp_path / "G.fst", words=tmp_path / "fewer", missing_words="drop")
    assert lmfst.load(tmp_path / "G.fst", words=tmp_path / "fewer").scores(["a", "b"]) == [
        0,
        -math.inf,
    ]


def test_a_grammars_epsilons_are_disambiguated_for_kaldi(compiled, tmp_path):
    compiled("0 1 a", "0 1 <eps>", "1 2 b", "2").save(tmp_path / "G.fst", backoff="disambig")
    assert "#0\t<eps>" in outside("fstprint", tmp_path / "G.fst")
