"""The `model` and `steady_state_model` blocks in the formula language."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from nkdet.dynare.modfile import ModFile
from nkdet.dynare.source_text import Statement
from nkdet.dynare.trend import TIME
from nkdet.dynare.values import needed
from nkdet.exceptions import suggest
from nkdet.formula.calculus import FUNCTIONS
from nkdet.formula.equations import HIDDEN
from nkdet.formula.tokens import MAX_LENGTH

_NAME = re.compile(r"(?<![\w.])([A-Za-z_]\w*)(\s*\(\s*[+-]?\s*\d+\s*\))?")
_TAGS = re.compile(r"""\s*\[((?:'[^']*'|"[^"]*"|[^\]])*)\]""")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_CAUSES = (
    dict.fromkeys(("mcp", "bind", "relax"), "is for occasionally binding constraints")
    | dict.fromkeys(("static", "dynamic"), "would change the model")
    | dict.fromkeys(("endogenous",), "has a variable declared in the `model` block")
)


class Piece(NamedTuple):
    """An equation or a definition, and where it came from."""

    label: str | None
    text: str
    statement: Statement


def _trends(file: ModFile) -> dict[str, tuple[Statement, int]]:
    """For each series in `observation_trends`, its statement and where its slope starts in that."""
    found = {}
    for statement in file.blocks["observation_trends"]:
        if not (entry := re.fullmatch(r"(\w+)\s*(\(.*\))", statement.text, re.DOTALL)):
            raise statement.error("expected an observed variable and its slope, as in y (g);")
        if entry[1] not in file.names["varobs"] or entry[1] in found:
            raise statement.error(f"'{entry[1]}' is not in `varobs`, or has two trends.")
        found[entry[1]] = (statement, entry.start(2))
    return found


class Translator:
    """Unless the equations are `nonlinear`, local variables that hold series are written out where they are used.

    `derived` names the parameters that follow from others, and `added` the series that hold expectations. With
    `trends`, an observed series is the sum of a trend and of an added series, which takes its place in the model.
    """

    def __init__(self, file: ModFile, nonlinear: bool, trends: bool) -> None:
        self.file, self.nonlinear = file, nonlinear
        self.pieces: list[Piece] = []
        self.derived: set[str] = set()
        self.added: list[str] = []
        self._locals: dict[str, str] = {}
        self._steady: dict[str, str] = {}
        self._expected: dict[str, str] = {}
        slopes = _trends(file) if trends else {}
        self.detrended = {name: f"{name}.detrended" for name in slopes}
        self._steady_state_model()
        for statement in file.blocks["model"]:
            self._statement(statement)
        for name, (statement, start) in slopes.items():
            self._trend(name, statement, start)

    def _trend(self, name: str, statement: Statement, start: int) -> None:
        def meaning(name: str, timing: str) -> str | None:
            if name in (*self.file.names["var"], *self.file.names["varexo"]):
                raise statement.error(f"the slope of a trend may hold parameters, and '{name}' is a variable.")
            return f"`{name}`" if name in self.file.names["parameters"] else None

        trend = f"({self._expression(statement, start, meaning)})*`{TIME}`"
        trend = f"*exp({trend})" if self.file.options.number("loglinear") else f" + {trend}"
        self.added.append(self.detrended[name])
        self.pieces.append(Piece(None, f"`{name}` = `{self.detrended[name]}`{trend}", statement))

    def _initial(self, name: str) -> float:
        return needed(self.file.initial.get(name, 0.0))

    def steady_state(self) -> dict[str, str | float]:
        """As `from_formula` takes it. A series that `steady_state_model` leaves out keeps its `initval`."""
        entries: dict[str, str | float] = {}
        for name in self.file.names["var"]:
            own = self.detrended.get(name, name)
            if self.file.blocks["steady_state_model"]:
                entries[own] = self._steady.get(name) or repr(self._initial(name))
            else:
                entries[own] = self._initial(name)
        entries |= {name: f"`{own}`" for name, own in self.detrended.items()}
        for name, text in self._expected.items():
            # A search from zero for an expectation can fail where the file's own values are right.
            plain = {*entries, *self.file.names["parameters"], *self.file.names["varexo"]}
            if set(re.findall(r"`([^`]+)`", text)) <= plain and "D." not in text:
                entries[name] = re.sub(r"(?<=`)\([+-]?\d+\)|\bsteady_state\b", "", text)
        return entries

    def _steady_state_model(self) -> None:
        """Each assignment becomes a definition. Parameters that it sets follow the others at every evaluation."""
        block, parameters = self.file.blocks["steady_state_model"], self.file.names["parameters"]
        targets = [re.findall(r"\w+", statement.text.partition("=")[0]) for statement in block]
        last = {name: i for i, names in enumerate(targets) for name in names if name in parameters}

        def meaning(name: str, timing: str) -> str | None:
            if name in self._steady or (name in parameters and name not in last):
                return self._steady.get(name, f"`{name}`")
            if name in last:
                raise statement.error(f"'{name}' is read before this block sets it, so it would change at every pass.")
            return f"({self._initial(name)!r})" if name in self.file.declared_at else None

        # Linear equations need only what leads up to a parameter.
        for i, statement in enumerate(block if self.nonlinear else block[: max(last.values(), default=-1) + 1]):
            if len(targets[i]) != 1 or "=" not in statement.text:
                raise statement.error("this calls a MATLAB function for the steady state, which is not run.")
            name, text = targets[i][0], self._expression(statement, statement.text.index("=") + 1, meaning)
            own = name if last.get(name) == i else f"{name}{HIDDEN}{i}"
            self.pieces.append(Piece(None, f"`{own}` := ({text})", statement))
            self._steady[name] = f"`{own}`"
        self.derived |= last.keys()

    def _in_model(self, name: str, timing: str) -> str | None:
        names = self.file.names
        if name in self._locals:
            return None if timing else self._locals[name]
        if name in names["predetermined_variables"]:
            timing = f"({int(timing.strip('()') or 0) - 1:+d})"
        if name in names["varexo"] and (level := self._initial(name)):
            return f"(`{name}`{timing} + {level!r})"
        if name in names["var"] or name in names["varexo"] or name in self.added:
            return f"`{self.detrended.get(name, name)}`{timing}"
        if name in names["parameters"]:
            return f"`{name}`"
        return {"steady_state": "steady_state", "diff": "D."}.get(name.lower())

    def _expression(self, statement: Statement, start: int, meaning: Callable[[str, str], str | None]) -> str:
        def rewrite(found: re.Match[str]) -> str:
            name, timing = found[1], "".join((found[2] or "").split())
            if (text := meaning(name, timing)) is not None:
                return text
            if (function := "log" if name.lower() == "ln" else name.lower()) in FUNCTIONS:
                return function + (found[2] or "")
            if name.lower() == "expectation" and timing:
                return f"{HIDDEN}{timing}"
            if name in self._locals:
                problem = "is a local variable, which cannot take a lead or lag"
            elif found[2] or found.string[found.end() :].lstrip().startswith("("):
                problem = "is not declared, or is a function that is not supported. MATLAB functions are not run"
            else:
                problem = "is not declared"
            known = [*self.file.declared_at, *self._locals]
            raise statement.error(f"'{name}' {problem}.{suggest(name, known)}", start + found.start())

        numbers = re.sub(r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD](?=[+-]?\d)", r"\1e", statement.text[start:])
        text = " ".join(_NAME.sub(rewrite, numbers).split())
        if len(text) > MAX_LENGTH or "#" in text or "{" in text or "~" in text:
            raise statement.error("this cannot be read as an expression. Is a semicolon missing?")
        return self._with_expectations(text, statement)

    def _with_expectations(self, text: str, statement: Statement) -> str:
        """EXPECTATION(-k)(x) is the k-th lag of a new series, which equals the k-th lead of x. Inner ones go first."""
        while found := list(re.finditer(rf"{HIDDEN}\(([+-]?\d+)\) ?\(", text)):
            lag, depth, end = -int(found[-1][1]), 1, found[-1].end()
            while depth and end < len(text):
                depth, end = depth + (text[end] == "(") - (text[end] == ")"), end + 1
            if lag < 1 or depth:
                # Every equation already holds in expectation, given the present.
                text = text[: found[-1].start()] + text[found[-1].end() - 1 :]
                continue
            self.added.append(name := f"expectation.{len(self.added) + 1}")
            self.pieces.append(Piece(None, f"`{name}` = F{lag}.({text[found[-1].end() : end]}", statement))
            self._expected[name] = f"({text[found[-1].end() : end]}"
            text = f"{text[: found[-1].start()]}`{name}`(-{lag}){text[end:]}"
        return text

    def _local(self, name: str, text: str, statement: Statement) -> None:
        if name in self.file.declared_at or name in self._locals:
            raise statement.error(f"'{name}' is declared twice.")
        series = {*self.file.names["var"], *self.file.names["varexo"], *self.added, *self.detrended.values()}
        if not self.nonlinear and set(re.findall(r"`([^`]+)`", text)) & series:
            self._locals[name] = f"({text})"
        else:
            self._locals[name] = f"`{name}`"
            self.pieces.append(Piece(None, f"`{name}` := ({text})", statement))

    def _statement(self, statement: Statement) -> None:
        if local := re.match(r"#\s*(\w+)\s*=", statement.text):
            self._local(local[1], self._expression(statement, local.end(), self._in_model), statement)
            return
        start, tags = 0, ""
        while tagged := _TAGS.match(statement.text, start):
            start, tags = tagged.end(), f"{tags},{tagged[1]}"
        for tag in re.findall(r"\w+", re.sub(r"""'[^']*'|"[^"]*\"""", "", tags).lower()):
            if tag in _CAUSES:
                raise statement.error(f"the tag `{tag}` {_CAUSES[tag]}, and is not supported.")
        label = named[2] if (named := re.search(r"""\bname\s*=\s*(['"])(.*?)\1""", tags)) else None
        sides = _EQUALS.split(self._expression(statement, start, self._in_model))
        sides = [f"({side.strip()})" if re.search("[<>=]", side) else side.strip() for side in sides]
        self.pieces.append(Piece(label, " = ".join(sides if len(sides) > 1 else [*sides, "0"]), statement))
