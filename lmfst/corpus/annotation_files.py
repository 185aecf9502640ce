"""Annotated sentences, in the forms that people keep them in."""

import os
import re
from collections.abc import Iterator
from itertools import groupby, zip_longest
from pathlib import Path

from lmfst.corpus.annotations import NO_TASK, Example, Slot
from lmfst.corpus.lists import text_at, words_in
from lmfst.corpus.text import TextOptions
from lmfst.errors import LmfstError, counted, log, quoted
from lmfst.files import PathLike, xml

_Line = tuple[int, str]

_TAG = re.compile(r"O|([BIESLU])[-_](\S+)")
_MARKUP = re.compile(r"\[([^\[\]]*)\]\(([^()\s:]+)(?::[^()]*)?\)")
_INTENT = re.compile(r"\s*(?:#+|-)\s*(?:intent|task|label)\s*[:=]\s*(\S.*?)(\s+#.*)?\s*$")
_OTHER_SECTION = re.compile(
    r"\s*(?:##|-)\s*(?:synonym|lookup|regex)\s*:|(?:responses|stories|rules):\s*$"
)
_YAML_KEY = re.compile(r"(?:version|nlu):|\s+examples:\s*(\|-?)?\s*$|---\s*$")
_MARKUP_EXAMPLE = "a line looks like this: book<tab>a [twin room](ROOMS)"
_SPACES = re.compile(r"[ \t\n\v\f]+")


def read_examples(path: PathLike, options: TextOptions) -> list[Example]:
    """A folder, or a file whose content tells its format."""
    name = os.fspath(path)
    if Path(name).is_dir():
        texts, marks, tasks = (str(Path(name, n)) for n in ("seq.in", "seq.out", "label"))
        if not Path(tasks).exists():
            log.warning("there is no %s, so the sentences have no tasks", tasks)
        examples = _aligned(texts, marks, tasks, options)
    elif Path(name).is_file() and (tags := Path(name).with_suffix(".slots")).is_file():
        examples = _aligned(name, str(tags), str(tags.with_suffix(".intents")), options)
    else:
        name, text = text_at(name, options)
        lines = list(enumerate(text.split("\n"), 1))
        rows = [fields for _, line in lines if (fields := line.split()) and line[0] != "#"]
        tagged = [sum(len(r) > 1 and bool(_TAG.fullmatch(r[i])) for r in rows) for i in (-1, 0)]
        if re.match(r"\s*<(\?xml|!|[^<>]*=|\w+>\s*<)", text):
            examples = _from_xml(text, name, options)
        elif re.match(r"\s*BOS [^\n]* EOS\t", text):
            examples = _from_rows(lines, name, options)
        elif 2 * max(tagged) > len(rows):
            examples = _from_columns(lines, name, options, tags_first=tagged[1] > tagged[0])
        else:
            examples = _from_markup(lines, name, options)
    if not (found := list(examples)):
        raise LmfstError("there are no annotated sentences", name, 1)
    taskless = [example for example in found if not example.task]
    if 0 < len(taskless) < len(found):
        raise taskless[0].error("this sentence has no task, but others have", _MARKUP_EXAMPLE)
    if taskless and not any(example.slots for example in found):
        raise LmfstError("no sentence has a task or a slot", name, 1, _MARKUP_EXAMPLE)
    return [example._replace(task=example.task or NO_TASK) for example in found]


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
            task = "_".join(row[2].split()) if len(row) > 2 else ""
            yield Example(words, task, _slots([(line, mark) for mark in marks], tags), texts, line)


def _from_rows(lines: list[_Line], path: str, options: TextOptions) -> Iterator[Example]:
    """`BOS words EOS<tab>tags`, in which the task has the place of the last tag."""
    for number, line in (line for line in lines if line[1].strip()):
        text, _, rest = line.partition("\t")
        words, marks = words_in(text, options, path, number), rest.split()
        if len(words) != len(marks) or len(words) < 3:
            cause = f"the line has {counted(len(marks), 'tag')}, for {counted(len(words), 'word')}"
            raise LmfstError(cause, path, number)
        slots = _slots([(number, mark) for mark in marks[1:-1]], path)
        yield Example(words[1:-1], marks[-1], slots, path, number)


def _from_columns(
    lines: list[_Line], path: str, options: TextOptions, *, tags_first: bool
) -> Iterator[Example]:
    """A word and its tag on each line, after any `# intent = name`. A first column of rising
    numbers is skipped."""
    task = ""
    for is_filled, group in groupby(lines, lambda line: bool(line[1].strip())):
        rows = []
        for number, line in group if is_filled else ():
            fields = _SPACES.split(line.strip(" \t"))[:: -1 if tags_first else 1]
            is_comment = line[0] == "#" and ("=" in fields or not _TAG.fullmatch(fields[-1]))
            if line[0] == "#" and (found := _INTENT.match(line)):
                task = "_".join(found[1].split())
            elif not line.startswith("-DOCSTART-") and not is_comment:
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
            task = ""


def _from_markup(lines: list[_Line], path: str, options: TextOptions) -> Iterator[Example]:
    """`task<tab>a [twin room](ROOMS)`, or such sentences under a heading `## intent: task`."""
    heading: str | None = ""  # None in a section that has no sentences.
    is_yaml = any(line.rstrip() == "nlu:" for _, line in lines)
    for number, line in lines:
        if found := _INTENT.match(line):
            heading = "_".join(found[1].strip("\"'").split())
            continue
        if _OTHER_SECTION.match(line):
            log.warning("%s:%d: left out this section, which has no sentences", path, number)
            heading = None
        if heading is None or line.lstrip()[:1] in "#" or _YAML_KEY.match(line):
            continue
        if is_yaml and not (heading and re.match(r"\s+- (?!text:)", line)):
            hint = "of Rasa's YAML, lmfst reads lists of sentences under `examples: |`"
            raise LmfstError(f"expected an example, not {quoted(line.strip())}", path, number, hint)
        task, text = heading, re.sub(r"^\s*[-*] ", "", line) if heading else line
        if found := re.match(r"([^\t\[\]]+)\t", text):
            task, text = "_".join(found[1].split()), text[found.end() :]
        if "\t" in text.strip() and not heading:
            raise LmfstError("the line has more than one tab", path, number, _MARKUP_EXAMPLE)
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
    everything = xml.elements(text, path)
    inner = {
        id(child) for each in everything if "text" in each.attributes for child in each.children
    }
    tasks = [each for each in everything if "text" in each.attributes and id(each) not in inner]
    parents = {id(child): each for each in everything for child in each.children}
    holders = {id(parents.get(id(task))) for task in tasks}
    for task in tasks:
        if (parent := parents.get(id(task))) and id(parents.get(id(parent))) in holders:
            raise LmfstError(f"<{parent.name}> has no text", path, parent.line)
        if not (words := words_in(task.attributes["text"], options, path, task.line)):
            raise LmfstError("the element has a task, but no sentence", path, task.line)
        slots = list[Slot]()
        for child in task.children:
            value = words_in(child.attributes.get("text", ""), options, path, child.line)
            starts = range(slots[-1].end if slots else 0, len(words))
            fitting = [i for i in starts if value and words[i : i + len(value)] == value]
            if not fitting:
                where = "after the slot before it" if slots else "in the sentence"
                cause = f"the {child.name} {quoted(' '.join(value))} is not {where}"
                raise LmfstError(cause, path, child.line)
            slots.append(Slot(child.name, fitting[0], fitting[0] + len(value)))
        yield Example(words, task.name, tuple(slots), path, task.line)
