"""Which child of a phrase gives it its headword."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lmfst.errors import LmfstError, quoted
from lmfst.files import Encoding, PathLike, open_input

_ENGLISH = """
ADJP left JJ,JJR,JJS ADJP VBN,VBG NN,NNS,QP,$,CD RB,RBR,RBS,ADVP
ADVP right RB,RBR,RBS ADVP JJ,JJR,JJS IN,RP NP,NN
CONJP right CC RB IN
FRAG right
INTJ left
LST right LS
NAC right NN,NNS,NNP,NNPS NP,NAC
NML right NN,NNS,NNP,NNPS,NML
NP right POS NN,NNS,NNP,NNPS,NX,NML,PRP,EX
NP left NP
NP right $,ADJP CD,QP JJ,JJR,JJS,RB
NX right NN,NNS,NNP,NNPS NX
PP left IN,TO VBG,VBN,RP PP
PRN left S,SINV,SBAR,VP NP,PP
PRT right RP
QP right $ CD NN,NNS
RRC left VP NP,ADJP,PP,ADVP
S left VP S,SINV,SBARQ,SQ SBAR ADJP,UCP NP
SBAR left WHNP,WHPP,WHADVP,WHADJP IN,DT S,SQ,SINV SBAR
SBARQ left SQ S,SINV,SBARQ
SINV left VBZ,VBD,VBP,VB,MD VP S,SINV ADJP,NP
SQ left VBZ,VBD,VBP,VB,MD VP SQ
UCP left
VP left TO,MD,VBZ,VBD,VBP,VB,VBN,VBG VP ADJP,JJ NN,NNS,NP
WHADJP right JJ,ADJP WRB
WHADVP right WRB
WHNP left WDT,WP,WP$ WHADJP,WHPP,WHNP
WHPP left IN,TO
X right
"""
_PUNCTUATION = re.compile(r"[^\w$#]+|-[LR][RSC]B-|HYPH|NFP|PU|PUNCT?|\$[,.(\[].*")


class Search(NamedTuple):
    from_left: bool
    wanted: list[set[str]]
    """In order of preference. Those of one set are equally good."""


HeadRules = dict[str, list[Search]]


def is_punctuation(tag: str) -> bool:
    return bool(_PUNCTUATION.fullmatch(tag))


def head_of(searches: Sequence[Search], children: Sequence[str]) -> int:
    """The first child that a search wants. Failing that, the first on the last search's way
    that is not punctuation."""
    places: Sequence[int] = range(len(children))
    for from_left, wanted in searches:
        places = sorted(places, reverse=not from_left)
        for names in wanted:
            for place in places:
                if children[place] in names:
                    return place
    return next((place for place in places if not is_punctuation(children[place])), places[0])


def read_head_rules(path: PathLike | None, encoding: Encoding) -> HeadRules:
    """Lines of `LABEL left|right CHILD...`. Without a file, the rules for the Penn Treebank."""
    if path is None:
        return _rules(enumerate(map(str.split, _ENGLISH.strip().split("\n"))), "")
    with open_input(path) as source:
        if rules := _rules(source.lines(encoding), source.name):
            return rules
    raise LmfstError("there are no head rules in this file", source.name, 1)


def _rules(lines: Iterable[tuple[int, list[str]]], path: str) -> HeadRules:
    rules: HeadRules = {}
    for line, fields in lines:
        if fields[0].startswith("#"):
            continue
        if len(fields) < 2 or (side := fields[1].lower()) not in ("left", "right"):
            cause = f"expected a label and then left or right, not {quoted(' '.join(fields))}"
            raise LmfstError(cause, path, line, "a rule reads: VP left VBD,VBZ VP")
        wanted = [{names, *names.split(",")} for names in fields[2:]]
        rules.setdefault(fields[0], []).append(Search(side == "left", wanted))
    return rules
