"""Tasks and slots as the labels of a graph: `<task:NAME>`, `<slot:NAME>` and `</slot>`."""

from collections.abc import Sequence

import numpy as np

from lmfst.errors import LmfstError, quoted
from lmfst.fst.edit import reachable
from lmfst.fst.graph import BLOCKED, EPSILON, FAILURE, Graph, from_arcs, make_arcs
from lmfst.fst.openfst import FstFile
from lmfst.fst.properties import failure_targets
from lmfst.fst.symbols import FAILURE_NAME, SymbolTable
from lmfst.models.cascade import Cascade
from lmfst.models.fst_import import GRAPH
from lmfst.models.semantic.parts import CALL, Flat, Part, is_call
from lmfst.models.semantic.readings import Reader
from lmfst.runtime.arrays import Int32s

SLOT_END = "</slot>"


def tag_of(part: Part) -> str:
    return f"<{part.role}:{part.name}>"


def tags_of(parts: Sequence[Part]) -> list[str]:
    return [*(tag_of(part) for part in parts if part.role != "inner"), SLOT_END]


def relabelled_marks(graph: Graph, labels: Int32s) -> Graph:
    """The mark CALL + i becomes `labels[i]`. An impossible one goes if that is epsilon, since only
    a label is looked for beyond a failure arc."""
    arcs, at = graph.arcs.copy(), is_call(graph.arcs["ilabel"])
    arcs["ilabel"][at] = arcs["olabel"][at] = labels[arcs["ilabel"][at] - CALL]
    keep = (arcs["ilabel"] != EPSILON) | (arcs["cost"] < BLOCKED)
    return from_arcs(graph.start, graph.sources()[keep], arcs[keep], graph.finals)


def tagged(parts: Sequence[Part], flat: Flat, words: SymbolTable) -> Cascade:
    """The tags are further words, which `settings["tags"]` lists."""
    tags = tags_of(parts)
    if clashes := [tag for tag in tags if tag in words.labels]:
        raise LmfstError(f"{quoted(clashes[0])} is a word of the model, so it cannot be a tag")
    words = SymbolTable.of([*words.words, *tags])
    entries = [EPSILON if p.role == "inner" else words.labels[tag_of(p)] for p in parts]
    exits = [words.labels[SLOT_END] if p.role == "slot" else EPSILON for p in parts]
    labels = np.column_stack([entries, exits]).ravel().astype(np.int32)
    return Cascade(words, GRAPH, {"tags": tags}, relabelled_marks(flat.graph, labels))


def reader_of_tags(stored: FstFile, words: SymbolTable) -> Reader | None:
    """For an exported graph, whose output labels tell what each state is part of. None if they
    name no task."""
    graph, table = stored.graph, stored.output_labels or stored.input_labels or {}
    found = {i: t[1:-1].split(":", 1) for t, i in table.items() if t[:6] in ("<task:", "<slot:")}
    own = words.labels | {FAILURE_NAME: FAILURE}
    labels = {i: own.get(word, EPSILON) for word, i in (stored.input_labels or {}).items()}
    arcs, outputs = graph.arcs.copy(), graph.arcs["olabel"]
    ids, numbers = np.unique(arcs["ilabel"], return_inverse=True)
    arcs["ilabel"] = np.array([labels.get(i, EPSILON) for i in ids.tolist()])[numbers]
    graph, regions = graph._replace(arcs=arcs), np.full((2, graph.num_states), -1, np.int32)
    inside = graph.with_arcs(outputs != table.get(SLOT_END, -1))
    for number, (label, (role, _)) in enumerate(found.items(), 1):
        within = reachable(inside if role == "slot" else graph, arcs["target"][outputs == label])
        regions[int(role == "slot"), within] = number
    if (regions[0] < 0).all():
        return None

    # Back-off can lead to a state before a slot's first word or after it, so it gets a copy.
    entering = np.isin(outputs, [i for i, (role, _) in found.items() if role == "slot"])
    quiet = np.isin(arcs["ilabel"], (EPSILON, FAILURE)) & (outputs != table.get(SLOT_END, -1))
    is_first = reachable(graph.with_arcs(quiet), arcs["target"][entering])
    copies, sources = graph.num_states + np.cumsum(is_first) - 1, graph.sources()
    copied = is_first[sources] & (quiet | (arcs["ilabel"] != EPSILON))
    more = arcs[copied]
    more["target"][quiet[copied]] = copies[more["target"][quiet[copied]]]
    arcs["target"][entering] = copies[arcs["target"][entering]]
    graph = from_arcs(
        graph.start,
        np.append(sources, copies[sources[copied]]),
        np.append(arcs, more),
        np.append(graph.finals, graph.finals[is_first]),
    )
    tasks, slots = np.column_stack([regions, regions[:, is_first]])
    firsts = np.arange(graph.num_states) >= len(is_first)
    names = ["", *(name for _, name in found.values())]
    return Reader(Flat(graph, tasks, slots, firsts), names, words, len(words))


def task_network(parts: Sequence[Part]) -> Cascade:
    """The tasks, with an arc for each node and slot. An n-gram shows its unigrams of slots."""
    shown = [p.name if p.role == "inner" else tag_of(p) for p in parts]
    names = SymbolTable.of(dict.fromkeys(shown))
    labels, choices = np.array([names.labels[name] for name in shown]), parts[0].graph.arcs
    sources, arcs, finals = [], [], [np.full(1, np.inf)]
    for called, cost in zip(choices["ilabel"] - CALL, choices["cost"], strict=True):
        graph, first = parts[called].graph, sum(map(len, finals))
        if parts[called].is_ngram:
            root = int(failure_targets(graph).argmin())
            own = graph.arcs_of(root)
            own = make_arcs(own["ilabel"], 0, own["cost"], np.zeros(len(own)))
            graph = from_arcs(0, own["target"], own, graph.finals[root : root + 1])
        graph = graph.with_arcs(is_call(graph.arcs["ilabel"]))
        own = labels[graph.arcs["ilabel"] - CALL]
        sources += [np.zeros(1, np.int32), graph.sources() + first]
        arcs += [make_arcs(labels[called], labels[called], cost, [first + graph.start])]
        arcs += [make_arcs(own, own, graph.arcs["cost"], graph.arcs["target"] + first)]
        finals.append(graph.finals)
    whole = from_arcs(0, np.concatenate(sources), np.concatenate(arcs), np.concatenate(finals))
    return Cascade(names, GRAPH, {}, whole)
