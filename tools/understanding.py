"""Prints the tables of tasks and slots in docs/benchmarks.md."""

import argparse
from pathlib import Path
from typing import Any

import lmfst

SETTINGS: dict[str, dict[str, Any]] = {
    "The thesis's structure": {"structure": "thesis"},
    "An n-gram for each task": {"tuning": False},
    "With tuned weights (default)": {},
}


def row(title: str, *rates: float) -> None:
    print(f"| {title} |", " | ".join(f"{rate:.2%}" for rate in rates), "|", flush=True)


def from_text(name: str, folder: Path) -> None:
    print(f"\n| {name} | Intent accuracy | Slot F1 | Whole frames |\n|---|--:|--:|--:|")
    for title, settings in SETTINGS.items():
        model = lmfst.train_semantic(folder / "train", dev=folder / "dev", **settings)
        frames = lmfst.understand(model, folder / "test/seq.in")
        errors = lmfst.frame_errors(folder / "test", frames)
        row(title, 1 - errors.task_error_rate, errors.slot_f1, errors.frame_accuracy)


def from_speech(folder: Path) -> None:
    text, dev, said = folder / "train.txt", folder / "valid.txt", folder / "test.ref"
    semantic = lmfst.train_semantic(text, dev=dev)
    print("\n| Words from | WER | Task errors | Slot F1 | Whole frames |\n|---|--:|--:|--:|--:|")
    errors = lmfst.frame_errors(
        folder / "test.txt", lmfst.understand(semantic, folder / "test.txt")
    )
    row("The transcripts", 0, errors.task_error_rate, errors.slot_f1, errors.frame_accuracy)
    for title, model, nbest in (
        ("A trigram's best path", lmfst.train_ngram(text), 1),
        ("The semantic model, in one pass", semantic, 10),
    ):
        tuned = lmfst.rescore(model, folder / "valid.lattices.tar.xz", tune=folder / "valid.ref")
        weights: dict[str, Any] = {"lm_scale": tuned.lm_scale, "word_penalty": tuned.word_penalty}
        heard = lmfst.rescore(model, folder / "test.lattices.tar.xz", nbest=nbest, **weights)
        frames = lmfst.understand(semantic, heard)
        errors = lmfst.frame_errors(folder / "test.txt", frames, transcripts=said)
        wer = lmfst.wer(said, {str(frame.id): frame.text.split() for frame in frames}).wer
        row(title, wer, errors.task_error_rate, errors.slot_f1, errors.frame_accuracy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="folder with atis/ and snips/")
    parser.add_argument("asr", type=Path, help="folder with atis/, its lattices and annotations")
    arguments = parser.parse_args()
    for name in ("ATIS", "SNIPS"):
        from_text(name, arguments.corpora / name.lower())
    from_speech(arguments.asr / "atis")


if __name__ == "__main__":
    main()
