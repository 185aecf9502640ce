"""Telling what a file is from its first bytes."""

import re
from typing import NamedTuple

from lmfst.files.decoding import Encoding, detect
from lmfst.files.reading import Input


class Kind(NamedTuple):
    """A kind of file, the line that gave it away, and what to do if lmfst cannot read it."""

    name: str
    line: int = 1
    advice: str | None = None


TEXT = "text"
ARPA = "an ARPA model"
FST = "an OpenFst file"
LMFST = "an lmfst model"

_FROM_IRSTLM = "convert it to ARPA first: compile-lm --text=yes IN OUT.arpa"
_UNPACK = "unpack it first; lmfst reads gzip, bzip2 and xz"
_BY_BYTES = {
    rb"\xd6\xfd\xb2\x7e": Kind(FST),
    rb"(?s)PK\x03\x04.{26}manifest\.json": Kind(LMFST),
    rb"PK\x03\x04": Kind("a zip archive", advice=_UNPACK),
    rb"\x28\xb5\x2f\xfd": Kind("a Zstandard archive", advice=_UNPACK),
    rb"mmap lm \S+ incomplete": Kind("an unfinished KenLM binary", advice="use its ARPA file"),
    rb"mmap lm \S+ format": Kind("a KenLM binary", advice="use the ARPA file it was built from"),
    rb"KenLM intermediate binary file": Kind(
        "an unfinished intermediate model from lmplz", advice="run lmplz again with --arpa"
    ),
    rb"Q?blmtI? \d": Kind("an IRSTLM binary model", advice=_FROM_IRSTLM),
    rb"(?s)Trie Language Model.{1,4}\x00|.{4}Darpa Trigram LM\x00": Kind(
        "a Sphinx binary model", advice="convert it to ARPA first, with pocketsphinx_lm_convert"
    ),
}
_BY_TEXT = {
    r"\A\s*(iARPA)[ \t]*\n(?=[\s\S]*\\data\\)": Kind(
        "an unfinished intermediate model from IRSTLM (iARPA)", advice=_FROM_IRSTLM
    ),
    r"\A\s*(qARPA)[ \t\d]*\n(?=[\s\S]*\\data\\)": Kind(
        "a quantized model from IRSTLM (qARPA)", advice="use the model that it was made from"
    ),
    r"(?m)^[ \t]*(\\data\\)[ \t]*\n\s*(ngram\s|\Z)": Kind(ARPA),
}


def kind_of(source: Input, encoding: Encoding) -> Kind:
    """What the input holds. Anything that is not recognised passes as text."""
    for magic, kind in _BY_BYTES.items():
        if re.match(magic, source.head):
            return kind
    text = head_text(source, encoding)
    for pattern, kind in _BY_TEXT.items():
        if found := re.search(pattern, text):
            return kind._replace(line=1 + text.count("\n", 0, found.start(1)))
    return Kind(TEXT)


def head_text(source: Input, encoding: Encoding) -> str:
    """The start of the input, with line feeds, whether or not it decodes."""
    codec, mark_size = detect(source.head, encoding.name)
    return re.sub(r"\r\n?", "\n", source.head[mark_size:].decode(codec, "replace"))
