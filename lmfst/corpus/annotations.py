"""Sentences with their task and slots, in the forms that people keep them in."""

import os
import re
from collections.abc import Iterator
from itertools import groupby, zip_longest
from pathlib import Path
from typing import NamedTuple

from lmfst.corpus.text import TextOptions, point_out_lookalikes, require_text
from lmfst.corpus.vocabulary import as_model_word
from lmfst.errors import LmfstError, counted, quoted, some_of
from lmfst.files import Encoding, PathLike, open_input, xml
from lmfst.fst.symbols import SymbolTable

NO_TASK = "none"
"""The task of sentences that are given none."""

Schema = dict[str, list[str]]
"""Each task's slots."""

_Line = tuple[int, str]

_TAG = re.compile(r"O|([BIESLU])[-_](\S+)")
_MARKUP = re.compile(r"\[([^\[\]]*)\]\(([^()\s:]+)(?::[^()]*)?\)")
_INTENT = re.compile(r"#+\s*(?:intent|task|label)\s*[:=]\s*(\S+)")
_SPACES = re.compile(r"[ \t\n\v\f]+")


class Slot(NamedTuple):
    """`start` and `end` count words, and `end` is exclusive."""

    name: str
    start: int
    end: int


class Example(NamedTuple):
    words: tuple[str, ...]
    task: str
    slots: tuple[Slot, ...]
    path: str
    line: int

    def error(self, cause: str, hint: str | None = None) -> LmfstError:
        return LmfstError(cause, self.path, self.line, hint)

    def value(self, slot: Slot) -> tuple[str, ...]:
        return self.words[slot.start : slot.end]


def read_examples(path: PathLike, options: TextOptions) -> list[Example]:
    """A folder, or a file whose content tells its format."""
    name = os.fspath(path)
    if Path(name).is_dir():
        texts, marks, tasks = (str(Path(name, n)) for n in ("seq.in", "seq.out", "label"))
        examples = _aligned(texts, marks, tasks, options)
    elif Path(name).is_file() and (tags := Path(name).with_suffix(".slots")).is_file():
        examples = _aligned(name, str(tags), str(tags.with_suffix(".intents")), options)
    else:
        name, text = text_at(name, options)
        lines = list(enumerate(text.split("\n"), 1))
        rows = [fields for _, line in lines if (fields := line.split()) and line[0] != "#"]
        if re.match(r"\s*<(\?xml|!|[^<>]*=|\w+>\s*<)", text):
            examples = _from_xml(text, name, options)
        elif 2 * sum(len(row) > 1 and bool(_TAG.fullmatch(row[-1])) for row in rows) > len(rows):
            examples = _from_columns(lines, name, options)
        else:
            examples = _from_markup(lines, name, options)
    if not (found := list(examples)):
        raise LmfstError("there are no annotated sentences", name, 1)
    return found


def read_schema(path: PathLike, options: TextOptions) -> Schema:
    """`<Task name="…">` elements, each with its `<Slot name="…"/>`. Without any, the elements'
    own names count, as in `<book><ROOMS/></book>`."""
    (name, text), schema = text_at(os.fspath(path), options), Schema()
    everything = list(xml.elements(text, name))
    tasks = [each for each in everything if each.name.lower() == "task"]
    if not (by_attribute := bool(tasks)):
        inner = {id(child) for each in everything for child in each.children}
        tasks = [each for each in everything if id(each) not in inner]
        if len(tasks) == 1 and any(child.children for child in tasks[0].children):
            tasks = tasks[0].children
    for task in tasks:
        elements = task, *task.children
        names = [
            each.attributes.get("name", "") if by_attribute else each.name for each in elements
        ]
        for element, own in zip(elements, names, strict=True):
            if own.split() != [own]:
                cause = f"<{element.name}> needs a name without spaces"
                raise LmfstError(cause, name, element.line)
        if names[0] in schema:
            raise LmfstError(f"the task {quoted(names[0])} is there twice", name, task.line)
        schema[names[0]] = list(dict.fromkeys(names[1:]))
    if not schema:
        raise LmfstError('the schema has no <Task name="…">', name, 1)
    return schema


def schema_of(examples: list[Example]) -> Schema:
    found: dict[str, set[str]] = {}
    for example in examples:
        found.setdefault(example.task, set()).update(slot.name for slot in example.slots)
    return {task: sorted(found[task]) for task in sorted(found)}


def slots_of(schema: Schema) -> list[str]:
    return list(dict.fromkeys(slot for own in schema.values() for slot in own))


def require_fit(examples: list[Example], schema: Schema) -> None:
    for example in examples:
        if (slots := schema.get(example.task)) is None:
            cause = f"the task {quoted(example.task)} is not in the schema"
            raise example.error(cause, f"it has {some_of(list(schema))}")
        if others := [slot.name for slot in example.slots if slot.name not in slots]:
            cause = f"the schema gives the task {quoted(example.task)} no slot {quoted(others[0])}"
            raise example.error(cause, f"it has {some_of(slots) or 'none'}")


def text_at(path: str, options: TextOptions) -> tuple[str, str]:
    """The file's name for messages, and all its text."""
    with open_input(path) as source:
        require_text(source, Encoding(options.encoding))
        data = source.text(Encoding(options.encoding))
    if not options.normalize:
        point_out_lookalikes(
            SymbolTable(b"\n".join([*dict.fromkeys(data.split()), b""])), f"{path}: "
        )
    return source.name, data.decode()


def words_in(text: str, options: TextOptions, path: str, line: int) -> tuple[str, ...]:
    words = [as_model_word(word.decode()) for word in options.apply(text.encode()).split()]
    if None in words:
        raise LmfstError("a sentence cannot hold <s>, </s> or <eps>", path, line)
    return tuple(filter(None, words))


def _slots(tags: list[tuple[int, str]], path: str) -> tuple[Slot, ...]:
    """An I- tag that continues nothing starts a slot, as in the older IOB scheme."""
    slots, is_open = list[Slot](), False
    for i, (line, tag) in enumerate(tags):
        if not (found := _TAG.fullmatch(tag)):
            raise LmfstError(f"expected O, B-name or I-name, not {quoted(tag)}", path, line)
        if found[1] and is_open and found[1] in "IEL" and slots[-1].name == found[2]:
            slots[-1] = slots[-1]._replace(end=i + 1)
        elif found[1]:
            slots.append(Slot(found[2], i, i + 1))
        is_open = found[1] in ("B", "I")
    return tuple(slots)


def _aligned(texts: str, tags: str, tasks: str, options: TextOptions) -> Iterator[Example]:
    paths = [texts, tags, *[tasks] * Path(tasks).exists()]
    columns = (text_at(path, options)[1].rstrip().split("\n") for path in paths)
    for line, row in enumerate(zip_longest(*columns), 1):
        if None in row:
            cause = (
                f"the file ends here, but {paths[[x is None for x in row].index(False)]} goes on"
            )
            raise LmfstError(cause, paths[row.index(None)], line)
        words, marks = words_in(row[0], options, texts, line), row[1].split()
        if len(words) != len(marks):
            cause = f"the line has {counted(len(marks), 'tag')}, for {counted(len(words), 'word')}"
            raise LmfstError(f"{cause} in {texts}", tags, line)
        if words and len(row) > 2 and not row[2].strip():
            raise LmfstError("the line has no task", tasks, line)
        if words:
            task = "_".join(row[2].split()) if len(row) > 2 else NO_TASK
            yield Example(words, task, _slots([(line, mark) for mark in marks], tags), texts, line)


def _from_columns(lines: list[_Line], path: str, options: TextOptions) -> Iterator[Example]:
    """A word and its tag on each line, after any `# intent = name`. A first column of rising
    numbers is skipped."""
    for is_filled, group in groupby(lines, lambda line: bool(line[1].strip())):
        task, rows = NO_TASK, []
        for number, line in group if is_filled else ():
            fields = _SPACES.split(line.strip(" \t"))
            if found := _INTENT.match(line):
                task = found[1]
            elif not line.startswith("-DOCSTART-") and (
                line[0] != "#" or (len(fields) == 2 and _TAG.fullmatch(fields[1]))
            ):
                rows.append((number, fields))
        column = all(len(f) > 2 and f[0] == str(i) for i, (_, f) in enumerate(rows, 1))
        words = [words_in(fields[column], options, path, number) for number, fields in rows]
        for (number, fields), word in zip(rows, words, strict=True):
            if len(fields) < 2 or len(word) != 1:
                raise LmfstError(
                    f"expected a word and its tag, not {quoted(' '.join(fields))}", path, number
                )
        if rows:
            slots = _slots([(number, fields[-1]) for number, fields in rows], path)
            yield Example(tuple(word for (word,) in words), task, slots, path, rows[0][0])


def _from_markup(lines: list[_Line], path: str, options: TextOptions) -> Iterator[Example]:
    """`task<tab>a [twin room](ROOMS)`, or such sentences under a heading `## intent: task`."""
    heading = None
    for number, line in lines:
        if found := _INTENT.match(line):
            heading = found[1]
        if not line.strip() or line.startswith("#"):
            continue
        task, text = heading or NO_TASK, re.sub(r"^\s*[-*] ", "", line) if heading else line
        if found := re.match(r"([^\s\[\]]+)\t", text):
            task, text = found[1], text[found.end() :]
        words, slots, parts = list[str](), [], _MARKUP.split(text)
        for plain, value, name in zip_longest(parts[::3], parts[1::3], parts[2::3]):
            words += words_in(plain, options, path, number)
            inside = words_in(value or "", options, path, number)
            if re.search(r"[\[\]]", plain) or (name and not inside):
                raise LmfstError("a slot must look like this: [twin room](ROOMS)", path, number)
            if name:
                slots.append(Slot(name, len(words), len(words) + len(inside)))
                words += inside
        if not words:
            raise LmfstError("the line has a task, but no sentence", path, number)
        yield Example(tuple(words), task, tuple(slots), path, number)


def _from_xml(text: str, path: str, options: TextOptions) -> Iterator[Example]:
    """`<task text="…"><SLOT text="…"/></task>`, with the slots in the order of the sentence."""
    inner: set[int] = set()
    for task in xml.elements(text, path):
        if "text" not in task.attributes or id(task) in inner:
            continue
        words, slots = words_in(task.attributes["text"], options, path, task.line), list[Slot]()
        for child in task.children:
            inner.add(id(child))
            value = words_in(child.attributes.get("text", ""), options, path, child.line)
            starts = range(slots[-1].end if slots else 0, len(words))
            if (
                start := next(
                    (i for i in starts if value and words[i : i + len(value)] == value), None
                )
            ) is None:
                where = "after the slot before it" if slots else "in the sentence"
                raise LmfstError(
                    f"the {child.name} {quoted(' '.join(value))} is not {where}", path, child.line
                )
            slots.append(Slot(child.name, start, start + len(value)))
        yield Example(words, task.name, tuple(slots), path, task.line)
