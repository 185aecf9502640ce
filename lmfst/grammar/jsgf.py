"""Phrase grammars in JSGF: the part of that format whose rules are finite sets of phrases.

Groups and options are multiplied out, so that each rule is a plain list of alternatives.
"""

import difflib
import itertools
import math
import re
from typing import IO, Any, NamedTuple

from lmfst.corpus.text import TextOptions, require_text
from lmfst.corpus.vocabulary import as_model_word
from lmfst.errors import LmfstError, log, quoted
from lmfst.files import Encoding, PathLike, open_input
from lmfst.grammar import cfg
from lmfst.grammar.cfg import Alternative, Cfg, Recursion, Ref, Symbol

MAX_ALTERNATIVES = 1_000_000

_WORD = r'[^\s;=|*+<>()\[\]{}\/"]+'
_SYNTAX = rf"""
start: HEADER? ("grammar" WORD ";")? (rule | imported)*
imported: "import" NAME ";"
rule: "public"? NAME "=" choices ";"
choices: sequence ("|" sequence)*
sequence: WEIGHT? item+
?item: WORD -> word | QUOTED -> words | NAME -> use | item TAG -> tagged | item REPEAT -> repeated
     | "(" choices ")" | "[" choices "]" -> optional
HEADER.2: /#JSGF[^;\n]*;/
NAME: /<[^<>\s]+>/
WORD: /{_WORD}/
QUOTED: /"(\\.|[^"\\\n])*"/
WEIGHT: /\/ *(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?f? *\//
TAG: /\{{(\\.|[^}}\\])*\}}/s
REPEAT: "*" | "+"
%ignore /\s+/
%ignore /\/\/[^\n]*/
%ignore /\/\*.*?\*\//s
"""


class _Phrases(NamedTuple):
    """What an expression matches. Choices without weights share their probability equally."""

    choices: list[tuple[tuple[Symbol, ...], float]]
    weighted: bool = False


def read_jsgf(path: PathLike, options: TextOptions) -> Cfg:
    """A grammar with no recursion and no rule that matches the empty string."""
    import lark

    with open_input(path) as source:
        declared = re.match(rb"\s*#JSGF +\S+ +([-\w]+)", source.head)
        encoding = Encoding(options.encoding or (declared[1].decode() if declared else None))
        try:
            require_text(source, encoding)
            text = source.text(encoding).decode()
        except LmfstError as error:
            raise LmfstError(error.cause, source.name, error.line or 1, error.hint) from None
    reader = _Reader(source.name, options)
    try:
        lark.Lark(_SYNTAX, parser="lalr", transformer=reader).parse(text)
    except lark.UnexpectedInput as error:
        found = getattr(error, "token", None) or getattr(error, "char", "")
        cause = f"did not expect {quoted(found)} here" if found else "the last rule has no end"
        hint = "a JSGF rule looks like this: <city> = boston | new york;"
        raise LmfstError(cause, source.name, max(error.line, 1), hint) from None
    return reader.checked(is_blank=not text.strip())


def write_jsgf(grammar: Cfg, stream: IO[bytes], weighted: set[str]) -> None:
    """Write every rule, with weights only for those named in `weighted`."""
    names = _safe_names(grammar)

    def spelled(symbol: Symbol) -> str:
        if isinstance(symbol, Ref):
            return names[symbol.name]
        plain = re.fullmatch(_WORD, symbol)
        return symbol if plain else '"' + re.sub(r'(["\\])', r"\\\1", symbol) + '"'

    stream.write(b"#JSGF V1.0 UTF-8;\ngrammar phrases;\n")
    for name, rule in grammar.items():
        choices = (
            (f"/{weight:.6g}/ " if name in weighted else "") + " ".join(map(spelled, symbols))
            for symbols, weight in rule
        )
        body = "\n    | ".join(choices)
        stream.write(f"\npublic {names[name]} = {body};\n".encode())


def _safe_names(grammar: Cfg) -> dict[str, str]:
    """A class file's names may hold what JSGF's cannot."""
    names, taken = {}, {"NULL", "VOID"}
    for name in grammar:
        safe = re.sub(r"[<>\s]", "_", name)
        while safe in taken:
            safe += "_"
        taken.add(safe)
        names[name] = f"<{safe}>"
    return names


class _Reader:
    """Lark calls the method that has each construct's name, with that construct's parts."""

    def __init__(self, path: str, options: TextOptions) -> None:
        self._path = path
        self._options = options
        self._grammar: Cfg = {}
        self._lines: dict[str, int] = {}
        self._uses: dict[str, int] = {}
        self._line = 1
        self._tag_line: int | None = None

    def word(self, parts: list[Any]) -> _Phrases:
        return self._phrase(str(parts[0]), parts[0].line)

    def words(self, parts: list[Any]) -> _Phrases:
        return self._phrase(re.sub(r"\\(.)", r"\1", parts[0][1:-1]), parts[0].line)

    def use(self, parts: list[Any]) -> _Phrases:
        name, self._line = parts[0][1:-1], parts[0].line
        if name in ("NULL", "VOID"):
            return _Phrases([((), 1.0)] * (name == "NULL"))
        self._uses.setdefault(name, self._line)
        return _Phrases([((Ref(name),), 1.0)])

    def tagged(self, parts: list[Any]) -> Any:
        self._tag_line = self._tag_line or parts[1].line
        return parts[0]

    def repeated(self, parts: list[Any]) -> None:
        cause = f"a phrase grammar cannot repeat with {parts[1]}; its n-gram does the repeating"
        raise LmfstError(cause, self._path, parts[1].line)

    def imported(self, parts: list[Any]) -> None:
        raise LmfstError("a phrase grammar cannot import rules", self._path, parts[0].line)

    def optional(self, parts: list[_Phrases]) -> _Phrases:
        choices = [(symbols, share / 2) for symbols, share in [*parts[0].choices, ((), 1.0)]]
        return parts[0]._replace(choices=choices)

    def sequence(self, parts: list[Any]) -> tuple[float | None, _Phrases]:
        weight = float(parts.pop(0).strip("/ f")) if isinstance(parts[0], str) else None
        self._limit(math.prod(len(part.choices) for part in parts))
        choices = [
            (tuple(s for symbols, _ in picks for s in symbols), math.prod(p for _, p in picks))
            for picks in itertools.product(*(part.choices for part in parts))
        ]
        return weight, _Phrases(choices, any(part.weighted for part in parts))

    def choices(self, parts: list[tuple[float | None, _Phrases]]) -> _Phrases:
        given = [weight for weight, _ in parts if weight is not None]
        if given and (len(given) < len(parts) or not 0 < sum(given) < math.inf):
            cause = "either no alternative has a weight, or all do and they sum to more than 0"
            raise LmfstError(cause, self._path, self._line)
        weights = given or [1.0] * len(parts)
        total = sum(weights)
        self._limit(sum(len(part.choices) for _, part in parts))
        choices = [
            (symbols, share * weight / total)
            for weight, (_, part) in zip(weights, parts, strict=True)
            for symbols, share in part.choices
        ]
        return _Phrases(choices, bool(given) or any(part.weighted for _, part in parts))

    def rule(self, parts: list[Any]) -> None:
        name, line, (choices, weighted) = parts[0][1:-1], parts[0].line, parts[1]
        rule = [Alternative(s, share if weighted else None) for s, share in choices if share > 0]
        if name in self._lines:
            fault = f"is also defined on line {self._lines[name]}"
        elif not rule:
            fault = "matches nothing"
        elif not all(choice.symbols for choice in rule):
            fault = "can be empty; put its brackets [ ] where it is used"
        else:
            self._grammar[name], self._lines[name] = cfg.without_repeats(rule), line
            return
        raise LmfstError(f"rule <{name}> {fault}", self._path, line)

    def checked(self, is_blank: bool) -> Cfg:
        if is_blank:
            raise LmfstError("the grammar file is empty", self._path, 1)
        for name, line in self._uses.items():
            if name not in self._grammar:
                close = difflib.get_close_matches(name, self._grammar, 1)
                hint = "".join(f"did you mean <{n}> (line {self._lines[n]})?" for n in close)
                cause = f"rule <{name}> is used but never defined"
                raise LmfstError(cause, self._path, line, hint or None)
        try:
            ordered = cfg.children_first(self._grammar)
        except Recursion as error:
            (first, *_, last) = chain = error.args[0]
            cause = f"rules nest more than {cfg.MAX_DEPTH} deep"
            if first == last:
                cause = f"a phrase grammar cannot be recursive: <{'> uses <'.join(chain)}>"
            raise LmfstError(cause, self._path, self._lines[first]) from None
        if self._tag_line:
            log.warning("%s:%d: tags in { } are ignored", self._path, self._tag_line)
        return ordered

    def _phrase(self, text: str, line: int) -> _Phrases:
        self._line = line
        words = [word.decode() for word in self._options.apply(text.encode()).split()]
        if None in (symbols := tuple(map(as_model_word, words))):
            raise LmfstError(f"{quoted(text)} cannot be part of a phrase", self._path, line)
        return _Phrases([(tuple(filter(None, symbols)), 1.0)])

    def _limit(self, size: int) -> None:
        if size > MAX_ALTERNATIVES:
            cause = f"this rule has more than {MAX_ALTERNATIVES:,} phrases; split it into rules"
            raise LmfstError(cause, self._path, self._line)
