"""Nonlinear equations: parsing them, and their first-order form around a steady state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from nkdet._kernels.tape import ADD, MUL, SUB
from nkdet.formula.calculus import Leaf, gradient, leaves, substitute
from nkdet.formula.cursor import LAGGED_LEAD, check_offset
from nkdet.formula.expression import INTERCEPT, ExpressionParser, Form
from nkdet.formula.graph import SERIES, STEADY, ZERO, Graph
from nkdet.formula.tokens import Token


class NonlinearParser(ExpressionParser):
    """Every form is one node, whose leaves may be series."""

    def moves(self, form: Form) -> bool:
        return bool(leaves(self.graph, form.values(), SERIES))

    def _primary(self) -> Form:
        if not self.function(("steady_state",)):
            return super()._primary()
        form = self.comparison()
        self.expect(")")
        return {INTERCEPT: at_rest(self.graph, [form[INTERCEPT]])[0]}

    def _shift(self, form: Form, by: int, token: Token) -> Form:
        def shifted(leaf: Leaf) -> int | None:
            kind, name, offset = leaf
            if kind == SERIES and by < 0 < offset:
                raise token.error(LAGGED_LEAD)
            return self.graph.series(name, check_offset(offset + by, token)) if kind == SERIES else None

        return {INTERCEPT: substitute(self.graph, [form[INTERCEPT]], shifted)[0]}


def at_rest(graph: Graph, nodes: Sequence[int]) -> list[int]:
    """Nodes with every series at its steady state."""
    return substitute(graph, nodes, lambda leaf: graph.steady(leaf[1]) if leaf[0] == SERIES else None)


def with_values(graph: Graph, nodes: Sequence[int], values: Mapping[str, int]) -> list[int]:
    """Nodes with the series and their steady states replaced, as far as they have `values`."""
    return substitute(graph, nodes, lambda leaf: values.get(leaf[1]) if leaf[0] in (SERIES, STEADY) else None)


def first_order(graph: Graph, residual: int, steady: Mapping[str, int], constant: bool) -> Form:
    """An equation's derivatives at the steady state. With a `constant`, the series have that for their mean."""
    slopes = gradient(graph, residual)
    nodes = with_values(graph, list(slopes.values()), steady)
    form = {(name, offset): node for (_, name, offset), node in zip(slopes, nodes, strict=True) if node != ZERO}
    if constant:
        total = ZERO
        for (name, _), node in form.items():
            total = graph.apply(SUB, total, graph.apply(MUL, node, steady[name]))
        form[INTERCEPT] = total
    return form


def guarded(graph: Graph, forms: list[Form], guard: int) -> None:
    """Add a node that is 0 or NaN to one coefficient, if possible one that already depends on the parameters."""
    terms = [(form, key) for form in forms for key in form if key != INTERCEPT]
    form, key = min(terms, key=lambda term: graph.value(term[0][term[1]]) is not None)
    form[key] = graph.apply(ADD, form[key], guard)
