"""Parsing an expression that is linear in the series."""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import Any

from nkdet._kernels.tape import ADD, DIV, MUL, NEG, POW, SUB
from nkdet.formula.calculus import COMPARISONS, FUNCTIONS, argument_counts, call
from nkdet.formula.cursor import LAGGED_LEAD, Cursor, check_offset
from nkdet.formula.graph import ONE, ZERO, Graph
from nkdet.formula.tokens import Token

Key = tuple[str, int]
"""A series and its offset in time: +1 a lead, -1 a lag."""

Form = dict[Key, int]
"""The coefficient node of each term. The key INTERCEPT holds the part with no series in it."""

INTERCEPT: Key = ("", 0)


NOT_LINEAR = "Transform the column in the data, linearise by hand, or pass linearize='log' or 'level'."
NO_PRODUCT = (
    "If one is a dummy, let the coefficient change instead, as in model.with_breaks({'1979Q3': ['phi_pi']}), or leave "
    "periods out with `omit`. Do not make the product a column, which agents would take for a series of its own. "
    "Otherwise linearise by hand, or pass linearize='log' or 'level'."
)


def has_series(form: Form) -> bool:
    """Whether a form is more than a function of the parameters."""
    return any(key != INTERCEPT for key in form)


def combine(graph: Graph, op: int, total: Form, other: Form) -> Form:
    """Add `other` to `total`, or subtract it, in place."""
    for key, node in other.items():
        total[key] = graph.apply(op, total.get(key, ZERO), node)
    return total


class ExpressionParser(Cursor):
    """Recursive descent that evaluates as it goes. `resolve` gives a name its meaning."""

    powers_from_left = False
    """Whether a^b^c is (a^b)^c, as in MATLAB."""

    def __init__(
        self, tokens: list[Token], known: Container[str], graph: Graph, resolve: Callable[[Token], Form]
    ) -> None:
        super().__init__(tokens, known)
        self.graph, self.resolve = graph, resolve

    def expression(self) -> Form:
        """Read a sum."""
        try:
            form = self._term()
            while sign := self.accept("+", "-"):
                combine(self.graph, ADD if sign.kind == "+" else SUB, form, self._term())
        except ArithmeticError:
            raise self.peek(-1).error(
                "The arithmetic here has no finite value: a division by zero, an overflow, or the log or "
                "root of a negative number."
            ) from None
        return form

    def comparison(self) -> Form:
        """Read a sum, or sums that are compared, which gives 1 or 0."""
        form = self._ordering()
        while sign := self.accept("==", "!="):
            form = self._call(COMPARISONS[sign.kind], [form, self._ordering()], sign)
        return form

    def _ordering(self) -> Form:
        form = self.expression()
        while sign := self.accept("<", ">", "<=", ">="):
            form = self._call(COMPARISONS[sign.kind], [form, self.expression()], sign)
        return form

    def _call(self, function: Callable[..., Any], arguments: list[Form], token: Token) -> Form:
        return {INTERCEPT: call(self.graph, function, [self._scalar(form, token) for form in arguments])}

    def _term(self) -> Form:
        form = self._signed()
        while sign := self.accept("*", "/"):
            other = self._signed()
            if has_series(other):
                if sign.kind == "/" or has_series(form):
                    what = "A division by a series" if sign.kind == "/" else "A product of series"
                    raise sign.error(f"{what} is not linear. {NOT_LINEAR if sign.kind == '/' else NO_PRODUCT}")
                form, other = other, form
            if sign.kind == "*":
                form = {key: self.graph.apply(MUL, other[INTERCEPT], node) for key, node in form.items()}
            else:
                form = {key: self.graph.apply(DIV, node, other[INTERCEPT]) for key, node in form.items()}
        return form

    def _signed(self, in_exponent: bool = False) -> Form:
        with self.nested():
            negative = False
            while sign := self.accept("+", "-"):
                negative ^= sign.kind == "-"
            form = self._primary()
            while not (in_exponent and self.powers_from_left) and (power := self.accept("^")):
                base, exponent = self._scalar(form, power), self._scalar(self._signed(True), power)
                form = {INTERCEPT: self.graph.apply(POW, base, exponent)}
        return {key: self.graph.apply(NEG, node) for key, node in form.items()} if negative else form

    def _scalar(self, form: Form, token: Token) -> int:
        if has_series(form):
            raise token.error(f"'{token.text}' of a series is not linear. {NOT_LINEAR}")
        return form[INTERCEPT]

    def _primary(self) -> Form:
        token = self.peek()
        if self.accept("number"):
            return {INTERCEPT: self.graph.constant(float(token.text))}
        if self.accept("("):
            form = self.comparison()
            self.expect(")")
            return form
        if self.accept("{"):
            form = self.resolve(self.name())
            while not self.accept("}"):
                self.take()
            return form
        if operators := self.operators():
            with self.nested():
                form = self._primary()
            for letter, orders in reversed(operators):
                form = self._operate(form, letter, orders, token)
            return form
        if self.function(FUNCTIONS):
            arguments = [self.comparison()]
            while self.accept(","):
                arguments.append(self.comparison())
            self.expect(")")
            if len(arguments) not in (counts := argument_counts(token.text)):
                raise token.error(f"'{token.text}' takes {' or '.join(map(str, sorted(counts)))} arguments.")
            return self._call(FUNCTIONS[token.text], arguments, token)
        if self.function(("lead", "lag")):
            form = self.expression()
            orders = self.orders() if self.accept(",") else [1] if self.expect(")") else []
            return self._operate(form, "F" if token.text == "lead" else "L", orders, token)
        if token.kind not in ("name", "quoted"):
            raise self.unexpected("a name, a number or '('")
        token = self.name()
        form = self.resolve(token)
        return self._operate(form, "F", [self.timing()], token) if self.at_timing() else form

    def _operate(self, form: Form, letter: str, orders: list[int], token: Token) -> Form:
        if len(orders) > 1:
            raise token.error("A range of leads or lags needs a coefficient for each. Write the terms out, or use `~`.")
        if not self.moves(form):
            raise token.error(
                "A lead or lag applies to a series, not to a parameter or a number. If you meant a "
                "product, write the *."
            )
        if letter != "D":
            return self._shift(form, orders[0] if letter == "F" else -orders[0], token)
        for _ in range(orders[0]):
            form = combine(self.graph, SUB, dict(form), self._shift(form, -1, token))
        return form

    def moves(self, form: Form) -> bool:
        """Whether there is a series in it."""
        return has_series(form)

    def _shift(self, form: Form, by: int, token: Token) -> Form:
        if by < 0 and any(offset > 0 for _, offset in form):
            raise token.error(LAGGED_LEAD)
        return {
            key if key == INTERCEPT else (key[0], check_offset(key[1] + by, token)): node for key, node in form.items()
        }


def series_form(name: str) -> Form:
    """The form of a series on its own."""
    return {(name, 0): ONE}
