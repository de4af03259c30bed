"""The numbers that a file gives its parameters and its MATLAB variables, followed without running anything.

Where MATLAB code could have set one, its value is the error to raise if it turns out to be needed.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from nkdet.dynare.expansion import script_lines
from nkdet.dynare.source_text import SourceText, Statement
from nkdet.exceptions import FormulaError
from nkdet.formula.calculus import FUNCTIONS
from nkdet.formula.expression import INTERCEPT, ExpressionParser, Form
from nkdet.formula.graph import Graph
from nkdet.formula.tokens import Token, statements

Value = float | FormulaError

MAX_SCRIPTS = 50
_PIECE = re.compile(
    r"""(?:(?<![\w)\]}'.])'[^']*'|"[^"]*"|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|\[[^\]]*\]|\{[^}]*\}|[^;,])+"""
)
_OPENS, _CLOSES = ("if", "for", "parfor", "while", "switch", "try"), ("end", "endif", "endfor", "endwhile", "endswitch")
_HARMLESS = (*_OPENS, *_CLOSES, "else", "catch", "clc", "clf", "close", "figure", "tic", "toc", "hold", "drawnow")
_SETS_PARAMETERS = r"\bM_\s*\.\s*params\b[^=;]*=(?!=)|\bset_param_value\b|^\[?[\w\s,~]*\bM_\b[\w\s,~]*\]?\s*=(?!=)"
_SETS_SHOCKS = r"\bM_\s*\.\s*(?:Sigma_e|H|Correlation_matrix)\b[^=;]*=(?!=)|\bset_shock_stderr_value\b"


def as_formula(text: str) -> str:
    """Dynare's spellings of numbers and functions in the formula language."""
    text = re.sub(r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD]([+-]?\d)", r"\1e\2", text)

    def function(found: re.Match[str]) -> str:
        name = "log" if found[0].lower() == "ln" else found[0].lower()
        return name if name in FUNCTIONS else found[0]

    return re.sub(r"\b[A-Za-z]\w*(?=\s*\()", function, text)


def message_of(error: FormulaError) -> str:
    """An error without the place that it points at, which is in the translation and not in the file."""
    return str(error).split("\nAt line")[0]


def needed(value: Value) -> float:
    """A number that cannot be done without."""
    if isinstance(value, FormulaError):
        raise value
    return value


class _MatlabParser(ExpressionParser):
    powers_from_left = True


class _Unknown(Exception):
    """An expression uses a value that is itself an error."""


def evaluate(text: str, names: Mapping[str, Value], statement: Statement) -> Value:
    """An expression in numbers and in names that already have a value."""
    if re.fullmatch(r"[+-]?inf", text.strip().lower()):
        return float(text)
    graph = Graph()

    def resolve(token: Token) -> Form:
        if token.text not in names and token.text != "pi":
            raise FormulaError(f"'{token.text}' has no value here, or is a function that is not supported.")
        if isinstance(value := names.get(token.text, math.pi), FormulaError):
            raise _Unknown(value)
        return {INTERCEPT: graph.constant(value)}

    try:
        plain = re.sub(r"\.(?=[*/^])", "", as_formula(text)).replace("~=", "!=")
        parser = _MatlabParser(statements(f"({plain})")[0], names, graph, resolve)
        value = graph.value(parser.expression()[INTERCEPT])
        parser.expect("end")
    except _Unknown as unknown:
        return FormulaError(f"{unknown.args[0]} The statement on {statement.place} needs it.")
    except FormulaError as error:
        return statement.error(f"'{' '.join(text.split())}' cannot be evaluated. {message_of(error)}")
    assert value is not None
    return value


class Values:
    """The caller's `supplied` values hold whatever the file does. `names` lists the parameters as they are declared."""

    def __init__(self, names: list[str], supplied: Mapping[str, float], folder: Path) -> None:
        self.names, self.supplied, self._folder = names, supplied, folder
        self.parameters: dict[str, Value] = {}
        self.workspace: dict[str, Value] = dict(supplied)
        self.shocks_set_at: Statement | None = None
        self.depth = self._scripts = 0
        self._looks_elsewhere = False

    def in_dynare(self, text: str, statement: Statement, more: Mapping[str, Value] | None = None) -> Value:
        """An expression of a Dynare statement, in which a parameter is not the MATLAB variable of its name."""
        own = {name: value for name, value in self.workspace.items() if name not in self.names}
        return evaluate(text, {**own, **self.parameters, **(more or {}), **self.supplied}, statement)

    def conditional(self, statement: Statement) -> FormulaError:
        """The error for what may or may not happen."""
        return statement.error("this is inside a MATLAB loop or condition, which is not run.")

    def assign(self, name: str, value: Value, statement: Statement) -> None:
        """Set a parameter."""
        self.parameters[name] = self.supplied.get(name, self.conditional(statement) if self.depth else value)

    def _remember(self, name: str, value: Value, statement: Statement) -> None:
        self.workspace[name] = self.supplied.get(name, self.conditional(statement) if self.depth else value)

    def declare(self, name: str, text: str, statement: Statement) -> None:
        """Follow `name = text;` for a parameter, which sets the MATLAB variable too."""
        self.assign(name, value := self.in_dynare(text, statement), statement)
        self._remember(name, value, statement)

    def follow(self, line: Statement, on_option: Callable[[str, str, Statement], None], frozen: bool) -> bool:
        """Follow a line of MATLAB, and say if it changes the model. If `frozen`, the model is left as it is."""
        changes = False
        for piece in map(str.strip, _PIECE.findall(re.sub(r"\.\.\.\s*\n", " ", line.text))):
            first = found[0] if (found := re.match(r"\w+", piece)) else ""
            self.depth += (first in _OPENS) - (first in _CLOSES and self.depth > 0)
            if option := re.fullmatch(r"options_\.([\w.]+)\s*=(?!=)\s*(.*)", piece):
                on_option(option[1], option[2], line)
            elif re.search(f"{_SETS_PARAMETERS}|{_SETS_SHOCKS}", piece):
                changes = True
                if not frozen:
                    self._set_from_matlab(piece, line)
            elif re.match(r"(\w+|std\(.*\)|corr\(.*\))\.(prior|subsamples)\b", piece):
                raise line.error("this way of giving a prior is not supported. Put it in `estimated_params`.")
            elif not frozen and re.match(r"oo_\s*\.\s*exo_steady_state\b[^=]*=(?!=)", piece):
                raise line.error("this MATLAB code changes the steady state, and is not run. Use `initval`.")
            elif not frozen:
                self._workspace(piece, first, line, on_option)
        return changes

    def _set_from_matlab(self, piece: str, line: Statement) -> None:
        if re.search(_SETS_SHOCKS, piece):
            self.shocks_set_at = line
            return
        by_name = re.fullmatch(r"""set_param_value\s*\(\s*['"](\w+)['"]\s*,(.*)\)""", piece)
        by_place = re.fullmatch(r"M_\.params\s*\(\s*(\d+)\s*\)\s*=(.*)", piece)
        if by_name and by_name[1] in self.names:
            self.assign(by_name[1], evaluate(by_name[2], self.workspace, line), line)
        elif by_place and 0 < int(by_place[1]) <= len(self.names):
            self.assign(self.names[int(by_place[1]) - 1], evaluate(by_place[2], self.workspace, line), line)
        else:
            quoted = [name for name in re.findall(r"""['"](\w+)['"]""", piece.partition("=")[0]) if name in self.names]
            self._lose(line, quoted if piece.startswith("M_") and quoted else self.names)

    def _lose(self, line: Statement, parameters: list[str]) -> None:
        for name in parameters:
            self.parameters[name] = self.supplied.get(
                name, line.error("this MATLAB code changes the model, and is not run.")
            )

    def _forget(self, line: Statement, names: list[str]) -> None:
        for name in names:
            self.workspace[name] = self.supplied.get(
                name, line.error(f"this MATLAB code may set '{name}', and is not run.")
            )

    def _workspace(
        self, piece: str, first: str, line: Statement, on_option: Callable[[str, str, Statement], None]
    ) -> None:
        called = found[1] if (found := re.fullmatch(r"""(?:run\s*\(?\s*['"]?)?(\w+)(?:\.m)?['"]?\)?""", piece)) else ""
        if called and (self._folder / f"{called}.m").is_file() and not self._is_function(called):
            self._script(called, line, on_option)
            return
        self._looks_elsewhere |= first in ("addpath", "cd", "path")
        if called and self._looks_elsewhere and called not in _HARMLESS and not self._is_function(called):
            # It may be a script in another folder, which could set anything.
            self._forget(line, list(self.workspace))
            self._lose(line, self.names)
        elif plain := re.fullmatch(r"(\w+)\s*=(?!=)(.*)", piece, re.DOTALL):
            self._remember(plain[1], evaluate(plain[2], self.workspace, line), line)
        elif first in ("load", "clear", "clearvars", "eval", "evalc", "evalin", "assignin", "run", "source"):
            self._forget(line, list(self.workspace))
            is_blind = first in ("run", "source") or (first.startswith("eval") and not re.search("['\"]", piece))
            self._lose(line, self.names if is_blind or re.search(r"\bM_\b", piece) else [])
        elif target := re.match(r"(.*?)(?<![=<>~!])=(?!=)|(\w+)\s*(?:\+\+|--)$", piece):
            self._forget(line, [name for name in re.findall(r"\w+", target[0]) if name in self.workspace])
        for name in re.findall(r"\w+", piece):
            if self._is_function(name) and re.search(_SETS_PARAMETERS, self._code(name), re.MULTILINE):
                self._lose(line, self.names)

    def _code(self, name: str) -> str:
        path = self._folder / f"{name[:100]}.m"
        return "\n".join(line.text for line in script_lines(path)) if path.is_file() else ""

    def _is_function(self, name: str) -> bool:
        return self._code(name).lstrip().startswith("function")

    def _script(self, name: str, line: Statement, on_option: Callable[[str, str, Statement], None]) -> None:
        self._scripts += 1
        if self._scripts > MAX_SCRIPTS:
            raise line.error(f"more than {MAX_SCRIPTS} MATLAB scripts are called.")
        source = SourceText(script_lines(self._folder / f"{name}.m"))
        while source.peek() is not None:
            self.follow(source.line(), on_option, False)
