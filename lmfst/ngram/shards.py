"""Counting within a budget of memory, on any number of processes.

Each *block* of the input is counted on its own, and its trie goes to disk. A *shard* is the n-grams
whose first words lie in some range, which is one run of every order of every block. Merging those
runs gives the shard's part of the whole trie. Only the links to suffixes cross shards, and they are
found last.
"""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lmfst.corpus.corpus import Corpus
from lmfst.errors import LmfstError
from lmfst.fst.symbols import SymbolTable
from lmfst.fst.tokens import sentence_batches
from lmfst.ngram.count import count_text
from lmfst.ngram.trie import Counts, Level, linked, unigram_level
from lmfst.runtime import scratch, workers
from lmfst.runtime.arrays import Int32s, Int64s, offsets_of, paired
from lmfst.runtime.threads import thread_count

_WORKER_BYTES = 110 << 20  # What a process takes before it has any data.
_LEAST_BYTES = 1 << 20
_MERGED_BYTES = 80  # For each n-gram of a shard's largest order.
_MOST_BLOCKS = 500


class Source(NamedTuple):
    """Something to count, which may be cut after any END."""

    tokens: Int32s
    size: int
    """The number of labels in its counts."""
    order: int
    bytes_per_token: int
    """What counting takes."""
    counted: Callable[[Int32s], Counts]
    """Counts a block. It goes to other processes."""


def text_source(corpus: Corpus, order: int) -> Source:
    counted = partial(_of_text, corpus.words.spelling, order)
    return Source(corpus.tokens, len(corpus.words), order, 8 + 20 * order, counted)


def _of_text(spelling: bytes, order: int, tokens: Int32s) -> Counts:
    return count_text(Corpus(SymbolTable(spelling), tokens), order)


def count_in_shards(source: Source, budget: scratch.Budget, cluster: str | None) -> Counts:
    """On a `cluster`, each task has the whole budget."""
    tokens, size, order = source[:3]
    budget.release()
    free = budget.memory - (scratch.resident() or _WORKER_BYTES)
    if not cluster and len(tokens) * source.bytes_per_token < free // 4:
        return source.counted(tokens)
    count = max(min(thread_count(), free // (2 * _WORKER_BYTES)), 1)
    room = budget.memory - _WORKER_BYTES if cluster else free // count - _WORKER_BYTES * (count > 1)
    room = max(room, min(budget.memory // 4, _WORKER_BYTES), _LEAST_BYTES)
    items = max(room // source.bytes_per_token, len(tokens) // _MOST_BLOCKS, 1)
    with budget.writing(), contextlib.ExitStack() as stack:
        made = stack.enter_context(tempfile.TemporaryDirectory(None, "lmfst-", budget.folder))
        folder, blocks = Path(made).resolve(), list[Path]()
        run = stack.enter_context(workers.cluster(cluster, str(folder))) if cluster else None
        for block in sentence_batches(tokens, items):
            blocks.append(folder / f"block{len(blocks)}")
            _write(blocks[-1], "input", block)
            budget.release()
        run = run or workers.local(count)
        run("counting", [partial(_count, source.counted, block, order) for block in blocks])
        sizes = sum((_read(b, "sizes", "i8") for b in blocks), np.full(size, 1 + len(blocks) // 4))
        shards = {folder / f"shard{a}": (a, b) for a, b in _ranges(sizes, room // _MERGED_BYTES)}
        run("merging", [partial(_merge, blocks, order, *item) for item in shards.items()])
        for file in list(folder.glob("block*")):
            file.unlink(missing_ok=True)
        return _gathered(list(shards), size, order)


def _write(place: Path, name: str, array: NDArray[Any]) -> None:
    """All or nothing, since a worker may die, or a task run twice."""
    draft = Path(f"{place}.{name}.{os.urandom(4).hex()}")
    draft.write_bytes(array.data)
    draft.replace(f"{place}.{name}")


def _read(place: Path, name: str, dtype: DTypeLike, begin: int = 0, end: int = -1) -> NDArray[Any]:
    count = end - begin if end >= 0 else -1
    return np.fromfile(f"{place}.{name}", dtype, count, offset=begin * np.dtype(dtype).itemsize)


def _count(count: Callable[[Int32s], Counts], block: Path, order: int) -> None:
    levels, counts = count(_read(block, "input", "i4"))
    while len(levels) < order:
        nothing = np.zeros(0, np.int32)
        levels.append(Level(np.zeros(len(counts[-1]) + 1, np.int32), nothing, nothing))
        counts.append(np.zeros(0))
    edges: Int32s = np.arange(len(counts[0]) + 1, dtype=np.int32)
    sizes = np.zeros(len(counts[0]), np.int64)
    _write(block, "counts0", counts[0])
    for k in range(1, order):
        sizes = np.maximum(sizes, np.diff(edges := levels[k].offsets[edges]))
        _write(block, f"offsets{k}", levels[k].offsets)
        _write(block, f"words{k}", levels[k].words)
        _write(block, f"counts{k}", counts[k])
    _write(block, "sizes", sizes)


def _ranges(sizes: Int64s, most: int) -> Iterator[tuple[int, int]]:
    """Of first words. One that has more than `most` n-grams is a range of its own."""
    sums, cuts = offsets_of(sizes), [0]
    most = max(most, int(sums[-1]) // _MOST_BLOCKS)
    while cuts[-1] < len(sizes):
        cuts.append(
            max(int(np.searchsorted(sums, sums[cuts[-1]] + most, "right")) - 1, cuts[-1] + 1)
        )
    return pairwise(cuts)


def _merge(blocks: list[Path], order: int, shard: Path, words: tuple[int, int]) -> None:
    """`numbers` has the shard's index for each of the blocks' n-grams of the order below."""
    runs, size = [words] * len(blocks), words[1] - words[0]
    _write(shard, "counts0", np.sum([_read(b, "counts0", "f8", *words) for b in blocks], 0))
    numbers = np.tile(np.arange(size, dtype=np.int32), len(blocks))

    def column(name: str, dtype: DTypeLike) -> NDArray[Any]:
        return np.hstack([_read(b, name, dtype, *run) for b, run in zip(blocks, runs, strict=True)])

    for k in range(1, order):
        pairs = zip(blocks, runs, strict=True)
        offsets = [_read(block, f"offsets{k}", "i4", a, b + 1) for block, (a, b) in pairs]
        runs = [(int(each[0]), int(each[-1])) for each in offsets]
        histories = numbers.repeat(np.hstack([np.diff(each) for each in offsets]))
        keys = paired(histories, column(f"words{k}", "i4"))
        ranks = np.argsort(keys, kind="stable")  # That merges the sorted runs.
        is_new = np.diff(keys := keys[ranks], prepend=-1) != 0
        keys, numbers = keys[is_new], np.empty(len(ranks), np.int32)
        numbers[ranks] = np.cumsum(is_new, dtype=np.int32) - 1
        _write(shard, f"sizes{k}", np.bincount(keys >> 32, minlength=size).astype(np.int32))
        _write(shard, f"words{k}", keys.astype(np.int32))
        size = len(keys)
        counts = np.bincount(numbers, column(f"counts{k}", "f8"), size)
        _write(shard, f"counts{k}", counts.astype(np.float64))


def _gathered(shards: list[Path], size: int, order: int) -> Counts:
    def parts(name: str, dtype: DTypeLike) -> Iterator[NDArray[Any]]:
        for shard in shards:
            yield _read(shard, name, dtype)
            Path(f"{shard}.{name}").unlink()

    def ends(k: int) -> Iterator[Int64s]:
        yield (last := np.zeros(1, np.int64))
        for sizes in filter(len, parts(f"sizes{k}", "i4")):
            yield (last := last[-1] + np.cumsum(sizes, dtype=np.int64))
            if last[-1] >= 2**31:
                raise LmfstError(f"there are more than {2**31 - 1:,} distinct {k + 1}-grams")

    levels, counts = [unigram_level(size)], [scratch.joined(parts("counts0", "f8"), "f8")]
    for k in range(1, order):
        if not len(words := scratch.joined(parts(f"words{k}", "i4"), "i4")):
            break
        levels.append(linked(levels[-1], scratch.joined(ends(k), "i4"), words))
        counts.append(scratch.joined(parts(f"counts{k}", "f8"), "f8"))
    return Counts(levels, counts)
