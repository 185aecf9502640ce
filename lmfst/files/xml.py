"""XML, with line numbers, and without entities or anything from outside the file."""

import re
from typing import NamedTuple
from xml.parsers import expat

from lmfst.errors import LmfstError, quoted


class Element(NamedTuple):
    name: str
    attributes: dict[str, str]
    line: int
    children: list["Element"]


def new_parser(path: str) -> expat.XMLParserType:
    """For UTF-8. Expat reads no external DTD or entity unless it is given a way to."""
    parser = expat.ParserCreate("utf-8")

    def refuse(name: str, *_: object) -> None:
        cause = f"lmfst does not expand XML entities such as {quoted(name)}"
        raise LmfstError(cause, path, parser.CurrentLineNumber)

    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    return parser


def parse(parser: expat.XMLParserType, text: str, path: str) -> None:
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        cause = f"this is not valid XML: {expat.ErrorString(error.code)}"
        raise LmfstError(cause, path, error.lineno) from None


def elements(text: str, path: str) -> list[Element]:
    """Every element, in the order of its start. There may be several at the top."""
    parser, found, open_ = new_parser(path), list[Element](), list[Element]()

    def start(name: str, attributes: dict[str, str]) -> None:
        found.append(element := Element(name, attributes, parser.CurrentLineNumber, []))
        for parent in open_[-1:]:
            parent.children.append(element)
        open_.append(element)

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: open_.pop()
    if is_wrapped := "<!DOCTYPE" not in text:
        text = re.sub(r"\A(\s*<\?xml[^>]*>)?", r"\g<0><all>", text) + "</all>"
    parse(parser, text, path)
    return found[is_wrapped:]
