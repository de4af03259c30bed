"""Following MATLAB statements: assignments, and loops and conditions whose course is known from the text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nkdet.dynare.matlab_expression import MATLAB, Expression, Functions
from nkdet.dynare.matlab_functions import text_of
from nkdet.dynare.matlab_values import Budget, NotFollowed, Unknown, column, floats, known, matrix, plain, with_part
from nkdet.dynare.source_text import STRING, Statement, pieces
from nkdet.exceptions import FormulaError
from nkdet.formula.tokens import MAX_NESTING

OPENS, CLOSES = ("if", "for", "parfor", "while", "switch", "try"), ("end", "endif", "endfor", "endwhile", "endswitch")
DYNARES_OWN = ("M_", "options_", "oo_", "estim_params_", "bayestopt_")
SHOWN = 60
"""The characters of a line of MATLAB that a message shows."""

_EQUALS = re.compile(rf"{STRING}|[<>=~!]=|(=)")
_FIELD = re.compile(rf"({'|'.join(DYNARES_OWN)})\s*\.\s*\(((?:{STRING}|\([^()]*\)|[^()])*+)\)")
_PRINTS = re.compile(rf"(?:disp|display|fprintf|warning)\s*\((?:{STRING}|[^'\"])*\)|warning\s+o\w+|format\b[\w\s]*|clc")


def first_word(text: str) -> str:
    """Or nothing, if the text starts with a sign."""
    return found[0] if (found := re.match(r"\w+", text)) else ""


def shown(text: str) -> str:
    """The start of some code, on one line."""
    text = " ".join(text.split())
    return text if len(text) <= SHOWN else text[:SHOWN] + "..."


def sides(text: str) -> tuple[str, str] | None:
    """Those of an assignment."""
    at = next((found.start() for found in _EQUALS.finditer(text) if found[1]), None)
    return None if at is None else (text[:at].strip(), text[at + 1 :].strip())


def refusal(reason: NotFollowed | Unknown, text: str, statement: Statement) -> FormulaError:
    """The error for some code that cannot be followed."""
    if isinstance(reason, Unknown):
        return FormulaError(f"{reason.args[0]} The statement on {statement.place} needs it.")
    return statement.error(f"'{shown(text)}' cannot be evaluated. {reason}")


def model_structure(names: Mapping[str, list[str]], parameters: Sequence[Any]) -> dict[str, Any]:
    """The fields of `M_` that are read, from the names that each keyword declares and the parameters' values."""
    model = {"params": column(parameters), "orig_endo_nbr": float(len(names["var"]))}
    for field, keyword in (("param", "parameters"), ("endo", "var"), ("exo", "varexo")):
        model |= {f"{field}_names": tuple(names[keyword]), f"{field}_nbr": float(len(names[keyword]))}
    return model


class _Branch(NamedTuple):
    head: Statement
    body: list[Statement | list[_Branch]]


def _nested(statements: Iterator[Statement], opening: Statement | None, depth: int) -> list[_Branch]:
    """The branches of a block, up to its `end`. Without an `opening`, all the statements as one branch."""
    branches = [_Branch(opening or Statement("", ("",)), [])]
    for statement in statements:
        if (word := first_word(statement.text)) in OPENS:
            if depth >= MAX_NESTING:
                raise statement.error(f"MATLAB loops and conditions nest deeper than {MAX_NESTING}.")
            branches[-1].body.append(_nested(statements, statement, depth + 1))
        elif opening and statement.text in CLOSES:
            return branches
        elif opening and word in ("else", "elseif") and first_word(opening.text) == "if":
            branches.append(_Branch(statement, []))
            if word == "else" and (rest := statement.text[4:].strip()):
                branches[-1].body.append(Statement(rest, statement.lines))
        else:
            branches[-1].body.append(statement)
    if opening:
        raise opening.error("this MATLAB block has no `end`.")
    return branches


class Workspace:
    """MATLAB's variables, among which `M_` holds the model. Of its fields, only those in `settable` may change."""

    settable: tuple[str, ...] = ("params",)

    def __init__(self, variables: MutableMapping[str, Any], budget: Budget) -> None:
        self.variables, self.budget = variables, budget
        self.at = Statement("", ("",))
        self.passed_over: dict[Statement, None] = {}
        """The statements that were reached and had no effect here."""
        self.jump = ""
        """The `return`, `break` or `continue` that is under way."""
        self._in_string, self._loops = False, 0

    def follow(self, statements: Sequence[Statement]) -> None:
        """Follow some code, or raise the error for the first statement that cannot be followed."""
        self._body(_nested(iter(statements), None, 0)[0].body)

    def lookup(self, name: str) -> Any:
        """A variable's value, or None."""
        return self.variables.get(name)

    def store(self, name: str, value: Any) -> None:
        """Set a variable."""
        self.variables[name] = value

    def right_side(self, text: str) -> Any:
        """The value to assign."""
        return self.value(text)

    def _expression(self, text: str) -> Expression:
        functions: Functions = {"eval": self._value_of_string, "get_param_by_name": self.parameter, "load": self.loaded}
        return Expression(text, self.lookup, self.budget, functions, MATLAB)

    def value(self, text: str) -> Any:
        """That of an expression."""
        return self._expression(text).value()

    def loaded(self, name: Any) -> Any:
        """What `load(name)` gives."""
        raise NotFollowed("`load` is not read here.")

    def _place(self, name: Any) -> tuple[dict[str, Any], int]:
        if not isinstance(model := self.lookup("M_"), dict) or text_of(name) not in model["param_names"]:
            raise NotFollowed(f"'{name}' is not a parameter here.")
        return model, model["param_names"].index(name)

    def parameter(self, name: Any) -> Any:
        """What `get_param_by_name(name)` gives."""
        model, place = self._place(name)
        return matrix(model["params"]).flat[place]

    def set_parameter(self, name: Any, value: Any) -> None:
        """What `set_param_value(name, value)` does."""
        model, place = self._place(name)
        self.variables["M_"] = model | {"params": with_part(self.budget, model["params"], [place + 1.0], value)}

    def _value_of_string(self, text: Any, as_statements: bool = False) -> Any:
        """The string that `eval` is given is parsed like any other code."""
        if self._in_string:
            raise NotFollowed("`eval` within `eval` is not read.")
        self._in_string = True
        try:
            self.budget.spend(len(text_of(text)) // 4)
            if not as_statements:
                return self.value(text.rstrip("; "))
            for piece in pieces(Statement(text, self.at.lines)):
                self.statement(piece.text)
            return None
        finally:
            self._in_string = False

    def statement(self, text: str) -> None:
        """Follow one statement that opens no block."""
        text = self.with_fields_named(text)
        if text in ("return", "break", "continue"):
            if self._in_string or not (self._loops or text == "return"):
                raise NotFollowed("It is within `eval`, or outside a loop.")
            self.jump = text
        elif called := re.fullmatch(r"eval\s*(\(.*\))", text, re.DOTALL):
            self._value_of_string(self.value(called[1]), True)
        elif called := re.fullmatch(rf"set_param_value\s*\(((?:{STRING}|\([^()]*\)|[^,])*+),(.*)\)", text, re.DOTALL):
            self.set_parameter(self.value(called[1]), self.right_side(called[2]))
        elif found := sides(text):
            self._assign(*found)
        else:
            # It only shows a value.
            if not _PRINTS.fullmatch(text):
                self.value(text)
            self.passed_over[self.at] = None

    def with_fields_named(self, text: str) -> str:
        """A statement that starts like `M_.(f)`, with the field written out."""
        if found := _FIELD.match(text):
            if not (name := text_of(self.value(found[2]))).isidentifier():
                raise NotFollowed(f"'{name}' is not the name of a field.")
            return f"{found[1]}.{name}{text[found.end() :]}"
        return text

    def _assign(self, left: str, right: str) -> None:
        name, new = first_word(left), self.right_side(right)
        if not name:
            raise NotFollowed("Functions with several results are not read.")
        if name not in DYNARES_OWN:
            self.store(name, new if name == left else self._expression(left).assigned(new))
            return
        field = re.match(r"M_\s*\.\s*(\w+)", left)
        if not (field and field[1] in self.settable and isinstance(before := self.lookup("M_"), dict)):
            raise NotFollowed(f"It changes `{name}`.")
        after = self._expression(left).assigned(new)
        old, now = matrix(known(before[field[1]])), matrix(known(after[field[1]]))
        if now.shape != old.shape and not (field[1] == "params" and now.shape == old.T.shape):
            raise NotFollowed(f"It changes the size of `M_.{field[1]}`.")
        self.variables["M_"] = after

    def _body(self, body: list[Statement | list[_Branch]]) -> None:
        for item in body:
            if self.jump:
                return
            try:
                if isinstance(item, Statement):
                    self.at = item
                    self.statement(item.text)
                else:
                    self._block(item)
            except (NotFollowed, Unknown) as reason:
                raise refusal(reason, self.at.text, self.at) from None

    def _block(self, branches: list[_Branch]) -> None:
        self.at, body = branches[0]
        if loop := re.fullmatch(r"for\s*(\()?\s*(\w+)\s*=(.*)(?(1)\))", self.at.text, re.DOTALL):
            turns, head = matrix(self.value(loop[3])), self.at
            for turn in turns.T if turns.size else ():
                self.at = head
                self.budget.spend(_length(body) // 4 + 1)
                self.store(loop[2], column(list(turn)))
                self._loops += 1
                self._body(body)
                self._loops -= 1
                jump, self.jump = self.jump, "return" if self.jump == "return" else ""
                if jump in ("return", "break"):
                    return
            if not turns.size:
                self.store(loop[2], plain(np.empty((0, 0))))
            return
        if first_word(self.at.text) != "if":
            raise NotFollowed("Of MATLAB's blocks, only `for` and `if` are read.")
        for self.at, body in branches:
            word = first_word(self.at.text)
            test = np.ones(1) if word == "else" else floats(self.value(self.at.text[len(word) :]))
            if test.size and test.all():
                self._body(body)
                return


def _length(body: list[Statement | list[_Branch]]) -> int:
    """In characters, which is what one turn of a loop costs."""
    return sum(
        len(item.text) if isinstance(item, Statement) else sum(len(b.head.text) + _length(b.body) for b in item)
        for item in body
    )
