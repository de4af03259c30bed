"""The numbers that a file gives its parameters and its MATLAB variables, followed without running anything.

Where MATLAB code could have set one, its value is the error to raise if it turns out to be needed.
"""

from __future__ import annotations

import math
import re
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nkdet.dynare.covariance import Covariance
from nkdet.dynare.expansion import script_lines
from nkdet.dynare.loading import load
from nkdet.dynare.matlab_code import (
    CLOSES,
    DYNARES_OWN,
    OPENS,
    Workspace,
    first_word,
    model_structure,
    refusal,
    shown,
    sides,
)
from nkdet.dynare.matlab_effects import (
    APPLIED_OPTIONS,
    EVALUATES,
    HARMLESS,
    SETS_PARAMETERS,
    SETS_SHOCKS,
    foreign_call,
    may_return,
    statements,
)
from nkdet.dynare.matlab_expression import DYNARE, Expression
from nkdet.dynare.matlab_functions import function_name, text_of
from nkdet.dynare.matlab_values import Budget, NotFollowed, Unknown, known, matrix, number
from nkdet.dynare.source_text import STRING, SourceText, Statement, pieces
from nkdet.exceptions import FormulaError

Value = float | FormulaError

MAX_SCRIPTS = 50
_STOPS = re.compile(r"(?:error|exit|quit)(?:\s*\((?!\s*(?:''|\[\]|\w+)\s*\)).*\)|\s+[\w'][^=]*|\s*\(\d+\))?", re.DOTALL)
_FOLDER, _UNSEEN = "the folder", "any name"
"""Kept among the variables: where `cd` has led, and the error for a name that code which is not followed may set."""


def needed(value: Value) -> float:
    """A number that cannot be done without."""
    if isinstance(value, FormulaError):
        raise value
    return value


def _scalar(value: Any, statement: Statement) -> Value:
    if isinstance(value, float | bool) and math.isfinite(value):
        return float(value)
    return value if isinstance(value, FormulaError) else statement.error("this gives no single finite number.")


def evaluate(text: str, lookup: Callable[[str], Any], statement: Statement, budget: Budget | None = None) -> Value:
    """One of Dynare's expressions, in numbers and in names for which `lookup` has a value."""
    if re.fullmatch(r"[+-]?inf", text.strip().lower()):
        return float(text)
    try:
        value = Expression(" ".join(text.split()), lookup, budget or Budget(), {}, DYNARE).value()
        return _scalar(number(value), statement)
    except (NotFollowed, Unknown) as reason:
        return refusal(reason, text, statement)


def _variable(variables: Mapping[str, Any], name: str) -> Any:
    if name in variables or function_name(name, True) or name in ("eval", "load", "get_param_by_name"):
        return variables.get(name)
    return variables.get(_UNSEEN)


class _Refused(Exception):
    """Code is certainly reached, and no value in `params` could make up for it. The message says why."""


class _Trial(Workspace):
    """Code of the file itself, followed on trial: `changes` count only if all of it could be followed."""

    settable = ("params", "Sigma_e")

    def __init__(self, values: Values, budget: Budget) -> None:
        self.changes: dict[str, Any] = {}
        super().__init__(ChainMap(self.changes, values.workspace), budget)
        self._values = values
        self.model: dict[str, Any] | None = None

    def lookup(self, name: str) -> Any:
        if name == "M_" and self.model is None:
            self.model = self.variables[name] = self._values.model(self.at)
        return _variable(self.variables, _FOLDER if name in ("cd", "pwd") and name not in self.variables else name)

    def store(self, name: str, value: Any) -> None:
        super().store(name, self._values.supplied.get(name, value))

    def right_side(self, text: str) -> Any:
        """One that cannot be followed does no harm until it is needed, unless it may set something itself."""
        try:
            return self.value(text)
        except (NotFollowed, Unknown) as reason:
            if re.search(rf"{SETS_PARAMETERS}|{SETS_SHOCKS}|\b(?:evalc|evalin|assignin|cd)\s*\(", text):
                raise
            self.passed_over[self.at] = None
            return refusal(reason, text, self.at)

    def loaded(self, name: Any) -> Any:
        return load(text_of(name), known(self.variables[_FOLDER]), self._values.allowed, self.budget, self.at)

    def statement(self, text: str) -> None:
        is_stray = text in ("break", "continue") and not self._loops
        if is_stray or (_STOPS.fullmatch(text) and first_word(text) not in self.variables):
            raise _Refused(f"Dynare stops at '{shown(text)}', before it solves the model. Remove it, or its cause.")
        if not (command := re.fullmatch(r"(load|cd)(?:\s*\((.*)\)|\s+([^=]*))", text, re.DOTALL)):
            super().statement(text)
            return
        if command[2] is None:
            words = [word.strip("'") for word in re.findall(r"'[^']*'|\S+", command[3])]
        else:
            words = [self.value(piece.text) for piece in pieces(Statement(command[2], self.at.lines))]
        if command[1] == "load":
            self._load([word for word in map(text_of, words) if word not in ("-mat", "-ascii")])
        elif len(words) == 1:
            self.store(_FOLDER, words[0] if isinstance(words[0], Path) else self._below(text_of(words[0])))

    def _below(self, name: str) -> Path:
        return Path(known(self.variables[_FOLDER]), name.replace("\\", "/"))

    def _load(self, words: list[str]) -> None:
        if not words or not all(word.isidentifier() for word in words[1:]):
            raise NotFollowed("`load` is read with the name of a file, and of any variables.")
        if not isinstance(found := self.loaded(words[0]), dict):
            found = {re.sub(r"\W", "_", Path(words[0]).stem): found}
        for name in filter(found.__contains__, words[1:] or found):
            if name in DYNARES_OWN:
                raise _Refused(f"this loads `{name}` in place of Dynare's own. Load only what is needed.")
            self.store(name, found[name])


class Values:
    """The caller's `supplied` values hold whatever the file does. `names` lists what is declared, by keyword.

    `load` may read from the `allowed` folders, the first of which is the file's own.
    """

    def __init__(self, names: Mapping[str, list[str]], supplied: Mapping[str, float], allowed: Sequence[Path]) -> None:
        self._declared, self.names, self.supplied, self.allowed = names, names["parameters"], supplied, allowed
        self.parameters: dict[str, Value] = {}
        self.workspace: dict[str, Any] = {**supplied, _FOLDER: allowed[0]}
        self.covariance = Covariance(names["varexo"], supplied)
        self.shocks_set_by: FormulaError | None = None
        self.sizes_read_at: Statement | None = None
        self.depth = self._scripts = 0
        self.skipped: list[str] = []
        self.cautions: list[str] = []
        self.returned_at: Statement | None = None
        self._doubt: FormulaError | None = None
        """Why the rest of a script may or may not be run."""
        self._looks_elsewhere = self._in_script = False
        self._noted_before_block = (0, 0)
        self._budget = Budget()
        self._block: list[Statement] = []
        self._before_block = self._state()
        self._code_of: dict[str, str] = {}

    def _state(self) -> tuple[dict[str, Value], dict[str, Any], FormulaError | None]:
        return dict(self.parameters), dict(self.workspace), self.shocks_set_by

    def model(self, at: Statement) -> dict[str, Any]:
        """`M_` as it stands."""
        unset = at.error("this reads a parameter that has no value yet.")
        entries = [self.supplied.get(name, self.parameters.get(name, unset)) for name in self.names]
        return model_structure(self._declared, entries) | {"Sigma_e": self.shocks_set_by or self.covariance.matrix()}

    def in_dynare(self, text: str, statement: Statement, more: Mapping[str, Value] | None = None) -> Value:
        """An expression of a Dynare statement, in which a parameter is not the MATLAB variable of its name."""

        def lookup(name: str) -> Any:
            for source in (self.supplied, more or {}, self.parameters):
                if name in source:
                    return source[name]
            return None if name in self.names else _variable(self.workspace, name)

        return evaluate(text, lookup, statement, self._budget)

    def conditional(self, statement: Statement) -> FormulaError:
        """The error for what may or may not happen."""
        return self._doubt or statement.error("this is inside a MATLAB loop or condition, which is not run.")

    @property
    def _is_certain(self) -> bool:
        return not self.depth and self._doubt is None

    def _skip(self, piece: Statement) -> None:
        self.skipped.append(f"{piece.place}: {shown(piece.text)}")

    def assign(self, name: str, value: Value, statement: Statement) -> None:
        """Set a parameter."""
        self.parameters[name] = self.supplied.get(name, self.conditional(statement) if self.depth else value)

    def declare(self, name: str, text: str, statement: Statement) -> None:
        """Follow `name = text;` for a parameter, which sets the MATLAB variable too."""
        self.assign(name, self.in_dynare(text, statement), statement)
        self.workspace[name] = self.parameters[name]

    def leave_matlab(self) -> None:
        """Note a statement of Dynare's own. A loop or a condition that holds one is not followed."""
        self._block = []

    def follow(self, line: Statement, on_option: Callable[[str, str, Statement], None], frozen: bool) -> bool:
        """Follow a line of MATLAB, and say if it changes the model. If `frozen`, the model is left as it is.

        Within a loop or a condition, whatever might be set is first taken to be unknown. At its end it is followed
        as a whole, if it can be.
        """
        changes = False
        for piece in statements(line):
            if self.returned_at and self._in_script:
                break
            if self.returned_at:
                raise self.returned_at.error("Dynare stops at this `return`. Remove it, or what follows.")
            piece = self._with_fields_named(piece, self._is_certain and not frozen)
            text, first = piece.text, first_word(piece.text)
            if first in OPENS and self._is_certain and not frozen:
                self._block, self._before_block = [piece], self._state()
                self._noted_before_block = len(self.skipped), len(self.cautions)
            elif self._block:
                self._block.append(piece)
            self.depth += (first in OPENS) - (first in CLOSES and self.depth > 0)
            changes |= bool(re.search(f"{SETS_PARAMETERS}|{SETS_SHOCKS}", text))
            if option := re.fullmatch(r"options_\.([\w.]+)\s*=(?!=)\s*(.*)", text):
                if frozen or option[1] not in APPLIED_OPTIONS:
                    self._skip(piece)
                elif not self._is_certain:
                    raise self.conditional(piece)
                on_option(option[1], option[2], line)
            elif re.match(r"(\w+|std\(.*\)|corr\(.*\))\.(prior|subsamples)\b", text):
                raise line.error("this way of giving a prior is not supported. Put it in `estimated_params`.")
            elif frozen:
                self._skip(piece)
            elif re.match(r"oo_\s*\.\s*exo_steady_state\b[^=]*=(?!=)", text):
                raise line.error("this MATLAB code changes the steady state, and is not run. Use `initval`.")
            elif re.match(r"(?:oo|options)_\s*\.\s*\(", text) and sides(text):
                raise line.error("this MATLAB code may change the model, and is not run. Write the field's name out.")
            elif self._block and not self.depth:
                self._close_block()
            else:
                self._statement(piece, first, on_option)
        return changes

    def _with_fields_named(self, piece: Statement, knows_variables: bool) -> Statement:
        if knows_variables or re.match(r"\w+\s*\.\s*\(\s*'\w+'\s*\)", piece.text):
            with suppress(NotFollowed, Unknown):
                return Statement(_Trial(self, self._budget).with_fields_named(piece.text), piece.lines)
        return piece

    def _close_block(self) -> None:
        block, self._block, cautious, noted = self._block, [], self._state(), len(self.skipped)
        self.parameters, self.workspace, self.shocks_set_by = self._before_block
        if self._try(block) is None:
            del self.skipped[self._noted_before_block[0] : noted], self.cautions[self._noted_before_block[1] :]
        else:
            self.parameters, self.workspace, self.shocks_set_by = cautious
            self._skip(block[-1])
            self._note_ends(block)
        for piece in block:
            self._check_calls(piece)

    def _note_ends(self, code: list[Statement]) -> None:
        """Code that is not followed may end a script. If it ends the file instead, Dynare has no other numbers."""
        has_loop = any(first_word(piece.text) in ("for", "parfor", "while") for piece in code)
        for piece in code if self._in_script else ():
            if (
                may_return(piece.text)
                or first_word(piece.text) == "function"
                or (piece.text == "break" and not has_loop)
            ):
                self._doubt = self._doubt or piece.error(
                    f"the script may end at '{shown(piece.text)}', so what it sets afterwards is not known."
                )

    def _try(self, code: list[Statement]) -> FormulaError | None:
        """Follow some code, or else change nothing and give the reason."""
        trial = _Trial(self, self._budget)
        try:
            trial.follow(code)
        except FormulaError as error:
            return error
        except _Refused as why:
            raise trial.at.error(str(why)) from None
        for piece in trial.passed_over:
            self._skip(piece)
        self.returned_at = trial.at if trial.jump else None
        if trial.model is not None:
            self._take_model(trial.model, trial.changes.pop("M_"), code[0])
            if any(re.search(r"_nbr|\b(?:length|size|numel)\b|\bend\s*[,)]", piece.text) for piece in code):
                self.sizes_read_at = code[0]
        self.workspace |= trial.changes
        return None

    def _take_model(self, before: dict[str, Any], after: dict[str, Any], at: Statement) -> None:
        for name, old, new in zip(self.names, *(matrix(one["params"]).flat for one in (before, after)), strict=True):
            if new is not old:
                self.assign(name, _scalar(new, at), at)
        if after["Sigma_e"] is not before["Sigma_e"]:
            for (row, column), new in np.ndenumerate(matrix(after["Sigma_e"])):
                if isinstance(new, FormulaError) and row != column:
                    self.shocks_set_by = new
                elif new != matrix(before["Sigma_e"])[row, column]:
                    self.covariance.set_entry(row, column, new, at)

    def _statement(self, piece: Statement, first: str, on_option: Callable[[str, str, Statement], None]) -> None:
        text = piece.text
        called = (
            found[1] if (found := re.fullmatch(r"""(?:run\s*\(?\s*['"]?)?(\w+)(?:\.m)?['"]?\(?\)?""", text)) else ""
        )
        if called and (self.allowed[0] / f"{called[:100]}.m").is_file() and not self._is_function(called):
            self._script(called, piece, on_option)
            return
        self._looks_elsewhere |= first in ("addpath", "cd", "path")
        if called and self._looks_elsewhere and called not in HARMLESS and not self._is_function(called):
            # It may be a script in another folder, which could set anything.
            self._forget_all(piece)
            self._lose(piece, self.names)
            self._skip(piece)
        elif reason := self._try([piece]) if self._is_certain else self.conditional(piece):
            self._skip(piece)
            self._check_missing(piece)
            self._not_followed(piece, first, reason)
            self._note_ends([] if self.depth else [piece])
        self._check_calls(piece)

    def _check_missing(self, piece: Statement) -> None:
        name = foreign_call(piece.text)
        is_known = name in self.workspace or name in DYNARES_OWN or function_name(name, True)
        if name and not is_known and not (self.allowed[0] / f"{name[:100]}.m").is_file():
            self.cautions.append(
                f"Dynare file, {piece.place}: '{shown(piece.text)}' is skipped, as {name}.m is not beside the file. If "
                "it sets parameters or shocks, this is not Dynare's model: put it there, or give them in `params`."
            )

    def _not_followed(self, piece: Statement, first: str, reason: FormulaError) -> None:
        """Whatever the statement may set becomes unknown."""
        text = piece.text
        if re.search(r"\bcd\s*[^\s=]", text):
            self.workspace[_FOLDER] = reason
        if re.search(SETS_SHOCKS, text):
            why = f" {str(reason).partition(': ')[2]}" if self._is_certain else ""
            self.shocks_set_by = piece.error(f"this MATLAB code changes the shocks, and is not run.{why}")
            self._lose(piece, self.names if re.search(SETS_PARAMETERS, text) else [])
        elif re.search(SETS_PARAMETERS, text):
            self._lose(piece, self._parameters_in(text))
        elif first == "load":
            # What it sets is unknown, but a MAT-file holds no folder of this machine.
            kept = {name: value for name, value in self.workspace.items() if isinstance(value, Path)}
            self._forget_all(piece, reason)
            self.workspace |= kept
        elif first in ("clear", "clearvars"):
            self._forget(piece, [name for name in self.workspace if name.isidentifier()])
        elif first in ("eval", "evalc", "evalin", "assignin", "run", "source") and not re.match(r"\w+\s*=", text):
            self._forget_all(piece)
            is_blind = first in ("run", "source") or (first.startswith("eval") and not re.search("['\"]", text))
            self._lose(piece, self.names if is_blind or re.search(r"\bM_\b", text) else [])
        elif first == "global":
            self._forget(piece, [name for name in text.split()[1:] if name not in self.workspace])
        elif found := sides(re.sub(r"(?:\+\+|--)$", " = ", text)):
            targets = re.findall(r"\w+", re.sub(r"[({].*?(?:[)}]|$)|\.\s*\w+", " ", found[0]))
            self._forget(piece, targets, reason)

    def _parameters_in(self, text: str) -> list[str]:
        """Those that a statement may set."""
        by_name = re.match(r"""set_param_value\s*\(\s*['"](\w+)['"]\s*,""", text)
        by_place = re.match(r"M_\.params\s*\(\s*(\d{1,9})\s*\)\s*=", text)
        if by_place and 0 < int(by_place[1]) <= len(self.names):
            return [self.names[int(by_place[1]) - 1]]
        quoted = re.findall(r"""['"](\w+)['"]""", text.partition("=")[0]) if text.startswith("M_") else []
        return [name for name in ([by_name[1]] if by_name else quoted) if name in self.names] or self.names

    def _lose(self, line: Statement, parameters: list[str]) -> None:
        error = self._doubt or line.error("this MATLAB code changes the model, and is not run.")
        self.parameters |= {name: self.supplied.get(name, error) for name in parameters}

    def _forget(self, line: Statement, names: list[str], reason: FormulaError | None = None) -> None:
        for name in set(names) - set(DYNARES_OWN):
            what = f"'{name}'" if name.isidentifier() else name
            error = reason or line.error(f"this MATLAB code may set {what}, and is not run.")
            self.workspace[name] = self.supplied.get(name, error)

    def _forget_all(self, line: Statement, reason: FormulaError | None = None) -> None:
        self._forget(line, [*self.workspace, _UNSEEN], reason)

    def _check_calls(self, piece: Statement) -> None:
        """The project's functions are not followed, nor are the scripts that those or `eval` call."""
        indirect = first_word(piece.text) in (*EVALUATES, *OPENS) and first_word(piece.text) != "run"
        names = [
            name for name in re.findall(r"\w+", piece.text) if name not in self.workspace or self._is_function(name)
        ]
        waiting, seen = [name for name in names if indirect or self._is_function(name)], set()
        while waiting:
            if (name := waiting.pop()) in seen or not (code := self._code(name)):
                continue
            seen.add(name)
            waiting += set(re.findall(r"\w+", re.sub(STRING, "", code)))
            if re.search(SETS_PARAMETERS, code, re.MULTILINE):
                self._lose(piece, self.names)
            if re.search(SETS_SHOCKS, code, re.MULTILINE):
                self.shocks_set_by = piece.error(f"this calls {name}.m, which changes the shocks and is not run.")

    def _code(self, name: str) -> str:
        if name not in self._code_of:
            path = self.allowed[0] / f"{name[:100]}.m"
            self._code_of[name] = "\n".join(line.text for line in script_lines(path)).lstrip() if path.is_file() else ""
        return self._code_of[name]

    def _is_function(self, name: str) -> bool:
        return self._code(name).startswith("function")

    def _script(self, name: str, line: Statement, on_option: Callable[[str, str, Statement], None]) -> None:
        self._scripts += 1
        if self._scripts > MAX_SCRIPTS:
            raise line.error(f"more than {MAX_SCRIPTS} MATLAB scripts are called.")
        source = SourceText(script_lines(self.allowed[0] / f"{name}.m"))
        outside, self._in_script = (self._in_script, self._doubt), True
        while source.peek() is not None and not self.returned_at:
            self.follow(source.line(), on_option, False)
        (self._in_script, self._doubt), self.returned_at = outside, None
