"""A `_steadystate.m` file as the `steady_state_model` block that does the same."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nkdet.dynare.expansion import script_lines
from nkdet.dynare.matlab_code import CLOSES, DYNARES_OWN, OPENS, Workspace, first_word, model_structure, refusal
from nkdet.dynare.matlab_functions import text_of
from nkdet.dynare.matlab_values import Budget, NotFollowed, Symbol, Unknown, column, each, matrix, number, written
from nkdet.dynare.source_text import SourceText, Statement, pieces
from nkdet.exceptions import FormulaError

_HEAD = re.compile(r"function\s*\[([\w\s,]+)\]\s*=\s*\w+\s*(?:\(([\w\s,~]*)\))?")
_ENDS = (*CLOSES, "endfunction")
_ADVICE = (
    "MATLAB code is parsed, and never run. Write the steady state as plain assignments, or take this file away and "
    "give starts in `initval`."
)


class _Function(Workspace):
    """The parameters are symbols, so that the steady state follows them. `steps` are the assignments on the way."""

    def __init__(self, names: Mapping[str, list[str]], head: Statement, inputs: list[str], is_old: bool) -> None:
        super().__init__({}, Budget())
        self.steps: dict[str, Statement] = {}
        self._is_old, self._prefix = is_old, "step_"
        while any(name.startswith(self._prefix) for declared in names.values() for name in declared):
            self._prefix += "_"
        self.model = model_structure(names, [Symbol(name) for name in names["parameters"]])
        self.start = head.error("the steady state that this function is given changes at every pass.")
        given = [column([self.start] * len(names["var"])), column([Symbol(name) for name in names["varexo"]])]
        self.variables.update(zip(inputs, given, strict=False))
        if not is_old:
            self.variables["M_"] = self.model

    def step(self, entry: Any) -> Symbol:
        """A new name for a scalar."""
        name = f"{self._prefix}{len(self.steps)}"
        self.steps[name] = Statement(f"{name} = {written(entry)}", self.at.lines[:1])
        return Symbol(name)

    def right_side(self, text: str) -> Any:
        def named(entry: Any) -> Any:
            return self.step(entry) if isinstance(entry, Symbol) and not entry.text.isidentifier() else entry

        if re.match(r"optim(set|options)\b", text):
            return self.at.error("the options of a MATLAB search are not read.")
        return each(self.budget, named, self.value(text))

    def parameter(self, name: Any) -> Any:
        """Dynare's function reads the global model, which a file of the present kind does not change."""
        if (self._is_old and "M_" in self.variables) or text_of(name) not in self.model["param_names"]:
            return super().parameter(name)
        return Symbol(name)

    def set_parameter(self, name: Any, value: Any) -> None:
        if not self._is_old:
            raise NotFollowed("Dynare takes the parameters from this function's result.")
        self.variables.setdefault("M_", self.model)
        super().set_parameter(name, value)

    def statement(self, text: str) -> None:
        if first_word(text) == "global":
            for name in text.split()[1:]:
                if name == "M_" and not self._is_old:
                    raise NotFollowed("`M_` is an argument of this function.")
                if name == "M_":
                    self.variables.setdefault(name, self.model)
                elif name not in DYNARES_OWN:
                    self.variables[name] = self.at.error(f"the global '{name}' is set by MATLAB code elsewhere.")
        else:
            super().statement(text)


def _first_function(path: Path) -> tuple[Statement, list[Statement]]:
    """Its head and its body. Other functions matter only if it calls them, and that is refused."""
    source, found, depth = SourceText(script_lines(path)), [], 0
    while source.peek() is not None:
        found += pieces(source.line())
    head, *rest = found or [Statement("", (f"line 1 of {path.name}",))]
    for i, statement in enumerate(rest):
        word = first_word(statement.text)
        depth += (word in OPENS) - (statement.text in _ENDS)
        if word == "function" or depth < 0:
            if own := [one for one in rest[i:] if first_word(one.text) == "function"]:
                _check_own_functions(own, rest[:i])
            if word == "function" and (late := _after_nested(rest[i:])):
                raise late.error("MATLAB code after a nested function is not read.")
            return head, rest[:i]
    return head, rest


def _after_nested(statements: list[Statement]) -> Statement | None:
    """The first statement that lies in none of the functions that these define."""
    depth = 0
    for statement in statements:
        depth += first_word(statement.text) in (*OPENS, "function")
        if statement.text in _ENDS:
            depth -= 1
        elif depth <= 0:
            return statement
    return None


def _check_own_functions(heads: list[Statement], body: list[Statement]) -> None:
    """One of them could have the name of a function that is read."""
    names = {first_word(head.text.removeprefix("function").rpartition("=")[2].strip()) for head in heads}
    for statement in body:
        if called := names.intersection(re.findall(r"\w+", statement.text)):
            raise refusal(NotFollowed(f"It calls the file's own '{min(called)}'."), statement.text, statement)


def _results(function: _Function, names: Mapping[str, list[str]], outputs: list[str]) -> dict[str, Any]:
    """The variables' steady states, and the parameters that change."""
    values = [function.lookup(name) for name in outputs]
    if len(outputs) == 2:
        values.insert(1, function.variables.get("M_", function.model)["params"])
    if any(value is None for value in values):
        raise NotFollowed("One of its results is never set.")
    steady, parameters = (np.ravel(matrix(value), "F") for value in values[:2])
    if number(values[2]):
        raise NotFollowed("It reports that there is no steady state.")
    if len(steady) < len(names["var"]) or len(parameters) != len(names["parameters"]):
        raise NotFollowed("Its results do not have an entry for each variable and parameter.")
    pairs = zip(names["parameters"], parameters, strict=True)
    return {name: entry for name, entry in pairs if entry != Symbol(name)} | {
        name: Symbol(name) if entry is function.start else entry
        for name, entry in zip(names["var"], steady, strict=False)
    }


def _block(path: Path, names: Mapping[str, list[str]]) -> list[Statement]:
    head, body = _first_function(path)
    found = _HEAD.fullmatch(head.text)
    outputs, inputs = (re.findall(r"[\w~]+", group or "") for group in found.groups()) if found else ([], [])
    if len(outputs) != 2 and (len(outputs) != 3 or inputs[2:3] != ["M_"]):
        raise head.error("expected `function [ys, params, check] = name(ys, exo, M_, options_)`, or the older form.")
    function = _Function(names, head, inputs, len(outputs) == 2)
    function.follow(body)
    last = []
    try:
        for name, entry in _results(function, names, outputs).items():
            source = function.steps.get(entry.text) if isinstance(entry, Symbol) else None
            function.at = source or head
            last.append(Statement(f"{name} = {function.step(entry).text}", function.at.lines))
    except (NotFollowed, Unknown) as reason:
        raise refusal(reason, head.text, head) from None
    needed, kept = {word for line in last for word in line.text.split()}, []
    for name, step in reversed(function.steps.items()):
        if name in needed:
            needed.update(re.findall(r"\w+", step.text))
            kept.append(step)
    return kept[::-1] + last


def read_steady_file(path: Path, names: Mapping[str, list[str]]) -> list[Statement]:
    """The statements of the block. Both forms are read: that since Dynare 4.6, and that with `global M_`."""
    try:
        return _block(path, names)
    except FormulaError as error:
        raise FormulaError(f"{error} {_ADVICE}") from None
