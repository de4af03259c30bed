"""A Dynare file as lines that know where they came from, with its macros expanded and its comments removed."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from nkdet.data.cells import decode
from nkdet.dynare.macros import Function, MacroError, as_value, evaluate_macro, holds, show
from nkdet.exceptions import FormulaError

MAX_LINES, MAX_CHARACTERS, MAX_DEPTH = 100_000, 20_000_000, 50
_COMMENT = re.compile(
    r"""(?<![\w)\]}'.])'[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$|(?P<comment>/\*.*?\*/|//[^\n]*|%[^\n]*)|(?P<open>/\*)""",
    re.DOTALL,
)
_DIRECTIVE = re.compile(r"""\s*@#\s*(\w+)\s*((?:"[^"]*"|(?!//|%|/\*).)*)""")
_FAILED = "\0"


class Line(NamedTuple):
    """`place` is its number, and its file if that was included."""

    place: str
    text: str


def error_at(place: str, message: str) -> FormulaError:
    """An error in the file."""
    return FormulaError(f"Dynare file, {place}: {message}")


def _lines(path: Path, suffix: str) -> list[Line]:
    """A directive that ends in two backslashes goes on in the next line."""
    lines: list[Line] = []
    for number, text in enumerate(re.split(r"\r\n?|\n", decode(path.read_bytes())[0].replace(_FAILED, " ")), 1):
        if lines and _DIRECTIVE.match(lines[-1].text) and (end := re.search(r"\\\\\s*(//.*)?$", lines[-1].text)):
            lines[-1] = Line(lines[-1].place, f"{lines[-1].text[: end.start()]} {text}")
        else:
            lines.append(Line(f"line {number}{suffix}", text))
    return lines


def _directive(line: Line) -> tuple[str, str]:
    found = _DIRECTIVE.match(line.text)
    return (found[1].lower(), found[2].strip()) if found else ("", "")


class _Expander:
    """As in Dynare, it comes before comments are known, so a directive inside /* */ still counts."""

    def __init__(self, path: Path, defines: Mapping[str, Any], folders: Sequence[Path]) -> None:
        self.allowed = [folder.resolve() for folder in (path.parent, *folders)]
        self.searched, self.names = list(self.allowed), dict(defines)
        self.steps = self.characters = 0
        self.failures: list[FormulaError] = []

    def _branches(self, lines: list[Line], start: int, closing: str) -> list[int]:
        """The lines of the directive at `start`, of its @#elseif and @#else, and of its end."""
        marks, depth = [start], 0
        for i in range(start + 1, len(lines)):
            word = _directive(lines[i])[0]
            if depth == 0 and word in ("elseif", "else", closing):
                marks.append(i)
                if word == closing:
                    return marks
            depth += (word in ("if", "ifdef", "ifndef", "for")) - (word in ("endif", "endfor"))
        raise error_at(lines[start].place, f"this directive has no @#{closing}.")

    def _holds(self, line: Line) -> bool:
        word, rest = _directive(line)
        if word in ("ifdef", "ifndef"):
            return (rest.strip("() ") in self.names) == (word == "ifdef")
        return word == "else" or bool(self._value(rest, line, holds))

    def _value(self, expression: str, line: Line, then: Any = lambda value: value, is_loop: bool = False) -> Any:
        try:
            return then(evaluate_macro(expression, self.names, is_loop))
        except MacroError as error:
            raise error_at(line.place, f"the macro expression '{expression}' cannot be read: {error}.") from None

    def _substitute(self, line: Line) -> Line:
        def value(found: re.Match[str]) -> str:
            try:
                text = str(self._value(found[1], line, show))
            except FormulaError as error:
                # It does no harm in a comment.
                self.failures.append(error)
                text = f"{_FAILED}{len(self.failures) - 1}{_FAILED}"
            self._count(line, 0, len(text))
            return text

        return Line(line.place, re.sub(r"@\{([^}]*)\}", value, line.text))

    def _included(self, line: Line, name: Any) -> list[Line]:
        name = str(name).replace("\\", "/")
        candidates = [(folder / name).resolve() for folder in self.searched]
        inside = [path for path in candidates if any(path.is_relative_to(folder) for folder in self.allowed)]
        if found := next((path for path in inside if path.is_file()), None):
            return _lines(found, f" of {name}")
        if len(inside) < len(candidates):
            raise error_at(
                line.place,
                f"'@#include' of {name} reaches outside the file's own folder. Name its folder in `include_dirs`.",
            )
        raise error_at(line.place, f"'@#include' finds no file {name}. Name its folder in `include_dirs`.")

    def _define(self, line: Line, rest: str) -> None:
        if not (found := re.fullmatch(r"(\w+)\s*(?:\(([\w\s,]*)\))?\s*(?:=\s*(.+))?", rest)):
            raise error_at(line.place, "expected @#define name = value.")
        name, arguments, body = found.groups()
        is_function = arguments is not None
        self.names[name] = (
            Function(re.findall(r"\w+", arguments), body or "") if is_function else self._value(body or "1", line)
        )

    def expand(self, lines: list[Line], depth: int = 0) -> Iterator[Line]:
        i = 0
        while i < len(lines):
            line, (word, rest) = lines[i], _directive(lines[i])
            self._count(line, depth, len(line.text))
            if not word:
                yield self._substitute(line)
            elif word in ("if", "ifdef", "ifndef"):
                marks = self._branches(lines, i, "endif")
                taken = next((k for k, mark in enumerate(marks[:-1]) if self._holds(lines[mark])), None)
                if taken is not None:
                    yield from self.expand(lines[marks[taken] + 1 : marks[taken + 1]], depth + 1)
                i = marks[-1]
            elif word == "for":
                end = self._branches(lines, i, "endfor")[-1]
                for turn in self._value(rest, line, is_loop=True):
                    self._count(line, depth, 0)
                    self.names |= turn
                    yield from self.expand(lines[i + 1 : end], depth + 1)
                i = end
            elif word == "define":
                self._define(line, rest)
            elif word == "include":
                yield from self.expand(self._included(line, self._value(rest, line)), depth + 1)
            elif word == "includepath":
                self.searched.append(self.allowed[0] / str(self._value(rest, line)))
            elif word == "error":
                raise error_at(line.place, f"the file stops itself: {rest}")
            elif word not in ("echo", "echomacrovars", "line"):
                raise error_at(line.place, f"'{line.text.strip()}' is not a directive, or closes nothing.")
            i += 1

    def _count(self, line: Line, depth: int, characters: int) -> None:
        self.steps, self.characters = self.steps + 1, self.characters + characters
        if self.steps > MAX_LINES or depth > MAX_DEPTH or self.characters > MAX_CHARACTERS:
            raise error_at(
                line.place,
                f"the macros expand to more than {MAX_LINES:,} lines, to too much text, or deeper than {MAX_DEPTH}.",
            )


def without_comments(lines: list[Line]) -> list[Line]:
    """The same number of lines."""
    text = "\n".join(line.text for line in lines)

    def blank(found: re.Match[str]) -> str:
        if found["open"]:
            raise error_at(lines[text.count("\n", 0, found.start())].place, "this comment is never closed with */.")
        return " " + "\n" * found[0].count("\n") if found["comment"] else found[0]

    kept = _COMMENT.sub(blank, text).split("\n")
    return [Line(line.place, rest) for line, rest in zip(lines, kept, strict=False)]


def script_lines(path: Path) -> list[Line]:
    """Those of a MATLAB file, which has no macros."""
    lines, depth = [], 0
    for line in _lines(path, f" of {path.name}"):
        depth += line.text.strip() == "%{"
        lines.append(Line(line.place, "" if depth else line.text.replace("/*", "/ *")))
        depth -= line.text.strip() == "%}" and depth > 0
    return without_comments(lines)


def expand(path: Path, defines: Mapping[str, Any], folders: Sequence[Path]) -> list[Line]:
    """A file's lines. `@#include` may reach into its own folder tree and into `folders`."""
    lines = _lines(path, "")
    try:
        expander = _Expander(path, {name: as_value(value) for name, value in defines.items()}, folders)
    except (TypeError, ValueError):
        raise FormulaError("`defines` maps names to numbers, True or False, strings, or lists of those.") from None
    if (options := re.match(r"\s*//\s*--\+\s*options:(.*)\+--", lines[0].text)) is not None:
        for name, value in re.findall(r"""-D(\w+)(?:=((?:"[^"]*"|\[.*?\]|[^\s,])+))?""", options[1]):
            lines.insert(0, Line("line 1", "" if name in defines else f"@#define {name} = {value or 1}"))
    expanded = without_comments(list(expander.expand(lines)))
    for line in expanded:
        if _FAILED in line.text:
            raise expander.failures[int(line.text.split(_FAILED)[1])]
    return expanded
