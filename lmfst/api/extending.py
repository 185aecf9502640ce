"""Adding names and phrases to a model without training it again."""

from collections.abc import Mapping

from lmfst.api.model import Model, Origin
from lmfst.corpus.lists import Entries, read_list
from lmfst.corpus.text import TextOptions
from lmfst.errors import counted, log
from lmfst.models import extending, word_ids


def extend(
    model: Model,
    *,
    fill: Mapping[str, Entries] | None = None,
    phrases: Entries | None = None,
    replace: bool = False,
    share: float | None = None,
    encoding: str | None = None,
    lowercase: bool = False,
    normalize: bool = False,
) -> Model:
    """`fill` has entries for slots, classes or rules, and `phrases` is for an n-gram. Each is a
    file, some strings, or strings with their weights. Every word keeps its id in the graph.

    `share` is the entries' part of a slot, or the probability that one of the phrases starts.
    """
    if not fill and phrases is None:
        raise ValueError("there is nothing to add: give fill or phrases")
    if share is not None and (replace or not 0 < share < 1):
        raise ValueError("share must be between 0 and 1, and does not go with replace")
    if replace and not fill:
        raise ValueError("replace is for fill")
    options, new = TextOptions(encoding, lowercase, normalize), model._acceptor
    for name, entries in (fill or {}).items():
        part = 1 if replace else share or extending.FILL_SHARE
        new = extending.filled(new, name, read_list(entries, options), part)
    if phrases is not None:
        new = extending.with_phrases(new, read_list(phrases, options), share)
    log.info("added %s", counted(len(new.words) - len(model._acceptor.words), "new word"))
    kept = model._origin.read_with or model._origin.ids
    ids = word_ids.own_ids(new, word_ids.own_ids(model._acceptor, kept).table).table
    return Model(new, Origin(new, ids=ids))
