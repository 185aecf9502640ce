"""Damages good files at random, and reports each that gives anything but a result or a clear error.

Run it with NUMBA_BOUNDSCHECK=1, so that a kernel that reads out of bounds shows too. Inside an
.lmfst file it damages one member and mends the checksum, so as to reach the checks behind that.
"""

import argparse
import faulthandler
import io
import logging
import random
import re
import sys
import tempfile
import traceback
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import lmfst

ROOT = Path(__file__).parent.parent
TRAINS, HOTEL = ROOT / "data" / "trains", ROOT / "data" / "hotel"
SAID = ["a ticket to york", "turn off the lights", ""]
SECONDS = 120

_ODD = b"0 -1 2147483647 99999999999999999999 1e999 nan <s> </s> <eps> #0 null [] \xff".split()
_WORDS = [bytes(4), b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\xc0\x7f", b"\0\0\0\x40"]

Use = Callable[[Path], object]


def damaged(data: bytes, rng: random.Random) -> bytes:
    if data.startswith(b"PK"):
        with (
            zipfile.ZipFile(io.BytesIO(data)) as old,
            zipfile.ZipFile(out := io.BytesIO(), "w") as new,
        ):
            chosen = rng.choice([*old.namelist(), "manifest.json"])
            for name in old.namelist():
                new.writestr(
                    name, damaged(old.read(name), rng) if name == chosen else old.read(name)
                )
        return out.getvalue()
    at, other = (rng.randrange(len(data) + 1) for _ in range(2))
    if b"\0" in data and rng.random() < 0.8:
        part = rng.choice(
            [*_WORDS, rng.randbytes(1), bytes([rng.randrange(8)]), data[other : other + 4]]
        )
        at -= at % 4 * rng.randrange(2)
        return data[:at] + part + data[at + len(part) :]
    parts = re.findall(rb"[\w.]+|[\s\S]", data) or [b""]
    at = rng.randrange(len(parts))
    parts[at : at + rng.choice([0, 1, 1, 1, 5, len(parts)])] = rng.choice(
        [
            [],
            [rng.choice(_ODD)],
            [rng.choice(parts)],
            [b"%d" % rng.randrange(9)],
            parts[at : at + 9] * 2,
        ]
    )
    return b"".join(parts)


def _as_model(path: Path) -> None:
    model = lmfst.load(path)
    model.scores(SAID)
    model.parse(SAID)
    model.info()
    model.sample(2, seed=0, max_length=30)
    lmfst.rescore(model, TRAINS / "request.slf")


def samples(folder: Path) -> Iterator[tuple[str, bytes, Use]]:
    """Each kind of file: a name, a good one, and what reads it."""

    def start_of(path: Path, lines: int) -> bytes:
        return b"".join(path.read_bytes().splitlines(True)[:lines])

    (model := lmfst.train_ngram(SAID)).save(folder / "m.arpa")
    model.save(folder / "m.fst")
    lmfst.count(SAID, folder / "counts")
    (folder / "hotel").write_bytes(start_of(HOTEL / "train.txt", 3))
    lmfst.train_semantic(folder / "hotel").save(folder / "tagged.fst")
    grammars = (ROOT / "grammars" / name for name in ("lights.gra", "yesno.gram"))
    # The saved structured model has no beam, and so takes very long on a lattice.
    lmfst.train_slm(TRAINS / "trees.conllu", beam=5).save(folder / "slm.lmfst")
    saved = [path for path in ROOT.glob("tests/saved/*.lmfst") if "structured" not in path.name]
    for path in [*sorted(folder.glob("*.*")), *sorted(saved), *grammars]:
        yield path.name, path.read_bytes(), _as_model
    yield "g.abnf", b"#ABNF 1.0;\nroot $a; $a = /2/ a<1-2 /.5/> {t} | /1/ [$a] york;", _as_model
    yield "g.pcfg", b"S -> 'a' S 'to' [0.4] | N [0.6]\nN -> 'york' [1]\n", _as_model
    items = b'<item repeat="0-2">a</item><one-of><item weight="2">to</item></one-of>'
    rule = b'<rule id="a">%b</rule>' % items
    yield "g.grxml", b'<grammar root="a">%b</grammar>' % rule, _as_model

    lattices = [TRAINS / "request.slf", folder / "l.ark", folder / "l.txt"]
    for path in lattices[1:]:
        found = lmfst.rescore(model, lattices[0], nbest=3, write_lattices=path)
    found.save(folder / "n.tsv")
    table = folder / "l.ark.words.txt"
    for path in [*lattices, folder / "n.tsv"]:
        yield path.name, path.read_bytes(), lambda p: lmfst.rescore(model, p, nbest=2, words=table)

    lexicon, text = TRAINS / "lexicon.txt", start_of(TRAINS / "tagged.txt", 5).decode().splitlines()
    uses: dict[Path, Use] = {
        folder / "counts": lambda p: lmfst.train_ngram(p, counts=True),
        folder / "hotel": lambda p: lmfst.train_semantic(p, tuning=False),
        HOTEL / "schema.xml": lambda p: lmfst.train_semantic(folder / "hotel", schema=p),
        HOTEL / "cities.txt": lambda p: lmfst.extend(model, phrases=p),
        lexicon: lambda p: lmfst.recognize(model, TRAINS / "letters.txt", p),
        TRAINS / "letters.txt": lambda p: lmfst.recognize(model, p, lexicon),
        TRAINS / "phrases.jsgf": lambda p: lmfst.train_pcng(SAID, grammar=p, merges=0),
        TRAINS / "places.context": lambda p: lmfst.train_pos(text, context=p),
        TRAINS / "trees.conllu": lambda p: (lmfst.train_pos(p), lmfst.train_slm(p)),
    }
    for path, use in uses.items():
        yield path.name, path.read_bytes(), use
    yield "tagged.txt", start_of(TRAINS / "tagged.txt", 5), lmfst.train_pos
    yield "trees.mrg", start_of(TRAINS / "trees.mrg", 4), lmfst.train_slm
    yield "classes", b"A 0.5 york\nA to york\nB a\n", lambda p: lmfst.train_class(SAID, classes=p)


def findings(rounds: int, seed: int, only: str = "") -> Iterator[tuple[str, bytes, str]]:
    """The name, the content and the traceback of each."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as trials:
        for name, data, use in list(samples(Path(folder))):
            rng, path = random.Random(f"{seed}{name}"), Path(trials, name)
            for _ in range(rounds * (only in name)):
                path.unlink(missing_ok=True)  # The last model may still have it mapped.
                path.write_bytes(content := damaged(data, rng))
                faulthandler.dump_traceback_later(SECONDS, exit=True, file=sys.__stderr__ or 2)
                try:
                    use(path)
                except lmfst.LmfstError:
                    pass
                except Exception:
                    yield name, content, traceback.format_exc(-3)
                finally:
                    faulthandler.cancel_dump_traceback_later()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to keep the files that show a fault")
    parser.add_argument("--rounds", type=int, default=500, help="for each kind of file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a part of a sample's name")
    arguments, seen = parser.parse_args(), set[str]()
    logging.disable(logging.WARNING)
    faulthandler.enable()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name, content, trace in findings(arguments.rounds, arguments.seed, arguments.only):
        if (place := re.findall(r"File .*", trace)[-1]) not in seen:
            seen.add(place)
            (path := arguments.folder / f"{len(seen)}-{name}").write_bytes(content)
            print(f"{path}\n{trace}", flush=True)
    sys.exit(bool(seen))


if __name__ == "__main__":
    main()
