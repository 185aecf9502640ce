"""Sentences with their task and slots, and the schema that they follow."""

import os
from typing import NamedTuple

from lmfst.corpus.lists import text_at
from lmfst.corpus.text import TextOptions
from lmfst.errors import LmfstError, quoted, some_of
from lmfst.files import PathLike, xml

NO_TASK = "none"
"""The task of sentences that are given none."""

Schema = dict[str, list[str]]
"""Each task's slots."""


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
