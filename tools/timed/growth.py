"""Each command on some input, and on ten times as much."""

import lzma
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from timed import Folders, Job, Target, at_most, lmfst
from timed.grammars import made_up_names
from timed.lattices import write_large_lattice
from timed.ngrams import NEWS_TRAIN

FILES = {"corpora": (NEWS_TRAIN, "snips/train", "brown", "wsj-sample")}
MOST_TIME, MOST_MEMORY = 13, 10  # Sorting takes n log n.

LINES = {
    "`train ngram`": "train ngram news@ -o n@.lmfst",
    "`count`": "count news@ -o counts@",
    "`compile`": "compile n@.lmfst -o n@.arpa",
    "`check`": "check n@.lmfst",
    "`prune`": "prune n@.lmfst --threshold 1e-7 -o o.lmfst",
    "`extend`": "extend n@.lmfst --phrases names@ -o o.lmfst",
    "`ppl`": "ppl n1.lmfst news@",
    "`score`": "score n1.lmfst news@",
    "`analyze`": "analyze n1.lmfst news@",
    "`sample`": "sample n1.lmfst -n @0000",
    "`mix`": "mix n1.lmfst n10.lmfst --dev news@ -o o.lmfst",
    "`rescore`": "rescore n1.lmfst lattice@.slf -o hyp",
    "`wer`": "wer ref@ hyp@",
    "`train class`": "train class few@ -o c@.lmfst",
    "`train pcng`": "train pcng few@ --merges 100 -o p@.lmfst",
    "`parse`": "parse p1.lmfst few@",
    "`train semantic`": "train semantic slots@ -o s@.lmfst",
    "`understand`": "understand s1.lmfst slots@/seq.in",
    "`train pos`": "train pos tagged@ --order 2 -o o.lmfst",
    "`train slm`": "train slm trees@ -o o.lmfst",
    "`compile`, a grammar": "compile names@.gram -o o.fst",
    "`graph`": "graph c@.lmfst --order 2 --lexicon lexicon -o lang@",
}
"""`@` is 1 or 10."""


def write_inputs(corpora: Path, times: int) -> None:
    def write(name: str, lines: list[str], size: int) -> None:
        Path(name.replace("@", str(times))).write_text("\n".join(lines[: size * times]) + "\n")

    news = lzma.decompress((corpora / NEWS_TRAIN).read_bytes()).decode().split("\n")
    write("news@", news, 30_000)
    write("few@", news, 2000)
    write("ref@", [f"u{i} {line}" for i, line in enumerate(news)], 3000)
    write("hyp@", [f"u{i} {line.replace(' the ', ' a ')}" for i, line in enumerate(news)], 3000)
    write("names@", names := made_up_names(10_000 * times), 10_000)
    Path(f"names{times}.gram").write_text(f"public <a> = call ({' | '.join(names)});")
    words = sorted({word for line in news[:20_000] for word in line.split() if word.isalpha()})
    Path("lexicon").write_text("".join(f"{word} {' '.join(word)}\n" for word in words))
    Path(f"slots{times}").mkdir()
    for name in "seq.in", "seq.out", "label":
        write(f"slots@/{name}", (corpora / "snips/train" / name).read_text().split("\n"), 1300)
    write("tagged@", [p.read_text() for p in sorted(corpora.glob("brown/c???"))], 50)
    write("trees@", [p.read_text() for p in sorted(corpora.glob("wsj-sample/*.mrg"))[19:]], 18)
    write_large_lattice(Path("few1"), 4000 * times).rename(f"lattice{times}.slf")


def jobs(folders: Folders) -> dict[str, Job]:
    with ProcessPoolExecutor(1) as apart:  # A job's peak memory starts from this process's.
        list(apart.map(write_inputs, [folders["corpora"]] * 2, (1, 10)))
    return {
        f"{title}{times}": Job("", lmfst(line.replace("@", str(times))))
        for title, line in LINES.items()
        for times in (1, 10)
    }


def targets(done: dict[str, Job]) -> Iterator[Target]:
    for title in LINES:
        small, large = done[f"{title}1"].median, done[f"{title}10"].median
        time = at_most(title, large.cpu / small.cpu, MOST_TIME, "×")
        memory = at_most(title, large.mebibytes / small.mebibytes, MOST_MEMORY, "×")
        measured = f"{small.cpu:.1f} → {large.cpu:.1f} s, "
        measured += f"{small.mebibytes:.0f} → {large.mebibytes:.0f} MiB"
        yield Target(title, f"≤ {MOST_TIME}×, {MOST_MEMORY}×", measured, time.met and memory.met)
