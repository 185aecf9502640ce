"""Downloads the public corpora that the manual's figures use, each from one commit of a repository.

Each has its own terms, which are printed and saved beside it. Several allow no commercial use.
A corpus appears whole and with the right checksum, or not at all.
"""

import argparse
import hashlib
import http.client
import io
import lzma
import re
import sys
import tarfile
import tempfile
import urllib.request
import zipfile
from collections.abc import Callable, Iterable
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

Files = dict[str, bytes]
Get = Callable[[str], bytes]
"""Gives a file of the repository or, for the empty name, all of it as a tar archive."""

TERMS = "TERMS.txt"
PARTS = ("train", "dev", "test")


class Corpus(NamedTuple):
    repository: str
    commit: str
    files: Callable[[Get], Files]
    """By their names here, and not yet compressed."""
    sha256: str
    """The `checksum` of those."""
    terms: str


def checksum(files: Files) -> str:
    """Of the names, and of the lines that are not blank."""
    digest = hashlib.sha256()
    for name in sorted(files):
        digest.update(
            b"\n".join([name.encode(), *filter(bytes.strip, files[name].splitlines()), b""])
        )
    return digest.hexdigest()


def joined(parts: Iterable[bytes]) -> bytes:
    return b"".join(part if part.endswith(b"\n") else part + b"\n" for part in parts)


def unpacked(data: bytes, pattern: str) -> Files:
    """The files of a zip or tar archive whose paths match, by their last names."""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            return {Path(n).name: packed.read(n) for n in packed.namelist() if fnmatch(n, pattern)}
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        members = (m for m in archive if m.isreg() and fnmatch(m.name, pattern))
        return {Path(m.name).name: file.read() for m in members if (file := archive.extractfile(m))}


def slots(name: str) -> Callable[[Get], Files]:
    files = [f"{part}/{file}" for part in PARTS for file in ("seq.in", "seq.out", "label")]
    return lambda get: {file: get(f"data/{name}/{file}") for file in files}


def trees(prefix: str) -> Callable[[Get], Files]:
    names = {f"{prefix}-ud-{part}.conllu": ".xz" * (part == "train") for part in PARTS}
    return lambda get: {name + suffix: get(name) for name, suffix in names.items()}


def ptb(get: Get) -> Files:
    found = unpacked(get("data/ptb.zip"), "*ptb.*.txt")
    names = "ptb.train.txt.xz", "ptb.valid.txt", "ptb.test.txt"
    return {name: found[name.removesuffix(".xz")] for name in names}


def news(get: Get) -> Files:
    folder = "1-billion-word-language-modeling-benchmark-r13output/heldout-monolingual"
    shards = [
        get(f"{folder}.tokenized.shuffled/news.en.heldout-{i:05}-of-00050") for i in range(50)
    ]
    return {
        "news.en.heldout-00000-of-00050": shards[0],
        "news.en.heldout-00001-to-00049.xz": joined(shards[1:]),
    }


def novels(get: Get) -> Files:
    found = unpacked(get(""), "*/corpus/*.txt")
    return {"novels.txt.xz": joined(found[name] for name in sorted(found))}


def gum(get: Get) -> Files:
    """Without the Reddit documents, whose words are not in the repository."""
    sections = dict(re.findall(r"(?s)## (\w+)(.*?)(?=## |\Z)", get("splits.md").decode()))
    return {
        f"{part}.ptb" + ".xz" * (part == "train"): joined(
            get(f"const/{name}.ptb") + b"\n\n"
            for name in re.findall(r"GUM_(?!reddit)\w+", sections[part])
        )
        for part in PARTS
    }


_JOINT = "monologg/JointBERT", "00324f60dda4a491b2913bc3065ae93966caea3f"
_NLTK = "nltk/nltk_data", "5db857e6f7df11eabb5e5665836db9ec8df07e28"
CORPORA = {
    "atis": Corpus(
        *_JOINT,
        slots("atis"),
        "7833dbeca8f4347965f28941f25aae3f075347efdceb2a67703842442c63331f",
        "Hemphill, Godfrey and Doddington 1990; Dahl et al. 1994. This copy states no licence for "
        "the data. The LDC licenses the original.",
    ),
    "snips": Corpus(
        *_JOINT,
        slots("snips"),
        "7e49e6c3a7308e1f6dc2ef04768333670b089c81c5a8f277bb9c94354b2b1a92",
        "CC0 1.0. Publications must cite Coucke et al. 2018. The tags are by Goo et al. 2018.",
    ),
    "ptb-lm": Corpus(
        "timbmg/RNNLM",
        "e26dff5d8f4b5d07ee459f192ee2131923d7584f",
        ptb,
        "2e8ea4b9ab6105d5bf013b042440807efe9a45538441559571e47441ccf76275",
        "Marcus, Santorini and Marcinkiewicz 1993, as Mikolov prepared it. This copy states no "
        "licence. The LDC licenses the Penn Treebank.",
    ),
    "brown": Corpus(
        *_NLTK,
        lambda get: unpacked(get("packages/corpora/brown.zip"), "*/c[a-r][0-9][0-9]"),
        "aac470e71b58752f96fbc247b18f933e67c49af5fd1dedde9fc7e1a3aa20d547",
        "Francis and Kučera, Brown University. For non-commercial use.",
    ),
    "wsj-sample": Corpus(
        *_NLTK,
        lambda get: unpacked(get("packages/corpora/treebank.zip"), "*/combined/wsj_*.mrg"),
        "9fe14037738cb1ea70b2c45ecf0253b0cfc2fa9df76d7666b6fd7dd35dcd3eb0",
        "Marcus et al. 1993 and 1994, © LDC 1995. NLTK's sample, for non-commercial use only.",
    ),
    "ud-english-ewt": Corpus(
        "UniversalDependencies/UD_English-EWT",
        "15d613d8447b3478787d4c278730a1e48a945efb",
        trees("en_ewt"),
        "8f7ca5db477f25e2cda2f0743424c3c1fa9dde70b90cbf747fdd753dd5728904",
        "Silveira et al. 2014. The annotations are CC BY-SA 4.0; the texts have their own owners.",
    ),
    "ud-english-atis": Corpus(
        "UniversalDependencies/UD_English-Atis",
        "d1b43fe134cae17f65147e69accdf57c521d8af8",
        trees("en_atis"),
        "d99fa728cdd56b956e7ab506023f4646c10f322f53ff91296745138bf4f69907",
        "Kuzgun, Cesur and Yıldız. CC BY-SA 4.0.",
    ),
    "gum-const": Corpus(
        "amir-zeldes/gum",
        "72ce5ac14978a324c2fd18d49484e65292cbe316",
        gum,
        "25ae7b3a317b3e200183fdbab0fad735381de35f32b09cf3f1ca5f74a150a052",
        "Zeldes 2017, and Georgetown University's annotators. The annotations are CC BY 4.0; the "
        "texts are CC BY, BY-SA or BY-NC-SA.",
    ),
    "billion-word-heldout": Corpus(
        "kartikgo/OpenNMT-py",
        "adc4c00447c83f8890420bb7375f57ea4450beae",
        news,
        "69a64313b37285c545a0c4f004076f3ef5b0ec958640362e9daabe0086c11c37",
        "Chelba et al. 2013. The benchmark is Apache-2.0; none is stated for its news text.",
    ),
    "english-novels": Corpus(
        "computationalstylistics/100_english_novels",
        "143e601875d70e195f2cc5ebd8b034609271194d",
        novels,
        "db04c14076800781c62cbf39aed2dce7bc87c0d376857a9a70709ef2af0561ad",
        "Collected by the Computational Stylistics Group. No licence is stated.",
    ),
}


def fetch(corpus: Corpus, target: Path, server: str) -> None:
    def get(name: str) -> bytes:
        path = f"raw/{corpus.commit}/{name}" if name else f"archive/{corpus.commit}.tar.gz"
        with urllib.request.urlopen(f"{server}/{corpus.repository}/{path}", timeout=60) as reply:
            return bytes(reply.read())

    if (found := checksum(files := corpus.files(get))) != corpus.sha256:
        raise ValueError(f"its checksum is {found}, not {corpus.sha256}")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft, source = Path(folder, "draft"), f"From {corpus.repository}, at {corpus.commit}."
        for name, data in (files | {TERMS: f"{corpus.terms}\n{source}\n".encode()}).items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_bytes(
                lzma.compress(data, preset=1) if name[-3:] == ".xz" else data
            )
        draft.rename(target)


def main(given: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to put them")
    parser.add_argument("--only", nargs="+", choices=list(CORPORA), default=list(CORPORA))
    parser.add_argument("--list", action="store_true", help="only print their terms")
    parser.add_argument("--server", default="https://github.com", help="a mirror with its paths")
    arguments, failed = parser.parse_args(given), False
    for name in arguments.only:
        print(f"{name}: {CORPORA[name].terms}", flush=True)
        if (target := arguments.folder / name).exists():
            print(f"  {target} is there already")
        elif not arguments.list:
            try:
                fetch(CORPORA[name], target, arguments.server.rstrip("/"))
            except (OSError, ValueError, KeyError, EOFError, *_DAMAGE) as error:
                print(f"error: {name} was not saved: {error}", file=sys.stderr)
                failed = True
    sys.exit(failed)


_DAMAGE = http.client.HTTPException, tarfile.TarError, zipfile.BadZipFile

if __name__ == "__main__":
    main()
