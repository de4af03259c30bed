"""Restrictions on parameters, written as text."""

from __future__ import annotations

import re
from collections.abc import Sequence

from nkdet._kernels.tape import SUB
from nkdet.exceptions import FormulaError, suggest
from nkdet.formula.expression import INTERCEPT, ExpressionParser, Form
from nkdet.formula.graph import ZERO
from nkdet.formula.system import System
from nkdet.formula.tokens import Token, statements

_DATED = re.compile(r"\.\d\w*$")


def parse_restrictions(system: System, text: str | Sequence[str]) -> list[int]:
    """Nodes that are zero under `a = 1, b + c = d = 0`. An expression on its own is set to zero."""
    parameters, graph, derived = system.parameters, system.equations.graph, system.derived
    known = {*parameters.position, *derived}

    def resolve(token: Token) -> Form:
        if token.text not in known:
            raise token.error(f"'{token.text}' is not a parameter.{suggest(token.text, known)}")
        if token.text in derived:
            return {INTERCEPT: derived[token.text]}
        return {INTERCEPT: graph.parameter(parameters.names[parameters.position[token.text]])}

    pieces = [text] if isinstance(text, str) else text
    if not isinstance(pieces, Sequence) or not all(isinstance(piece, str) for piece in pieces):
        raise FormulaError("Write the restrictions as text, as in 'phi_pi = 1, rho = 0'.")
    nodes = []
    source = "\n".join(pieces)
    # To the tokeniser the date in phi_pi.1979Q3 is a number, unless the name is quoted.
    for name in (name for name in known if _DATED.search(name)):
        source = re.sub(rf"(?<![\w.`]){re.escape(name)}(?![\w.`])", f"`{name}`", source)
    for tokens in statements(source):
        parser = ExpressionParser(tokens, known, graph, resolve)
        while True:
            bracketed = parser.peek().kind == "(" and _encloses_equation(tokens, parser.position) and parser.take()
            sides = [parser.expression()[INTERCEPT]]
            while parser.accept("="):
                sides.append(parser.expression()[INTERCEPT])
            if parser.peek().kind in ("<", ">", "<=", ">="):
                raise parser.peek().error("This test takes equalities. For one inequality, use t_test.")
            if bracketed:
                parser.expect(")")
            nodes += [graph.apply(SUB, a, b) for a, b in zip(sides, sides[1:] or [ZERO], strict=False)]
            if not parser.accept(","):
                break
        parser.expect("end")
    if not nodes:
        raise FormulaError("There is no restriction in the text. Write one, as in 'phi_pi = 1'.")
    return nodes


def _encloses_equation(tokens: list[Token], position: int) -> bool:
    """Whether the bracket here holds an `=`, as in statsmodels' '(a = 1), (b = 0)'."""
    depth = 0
    for token in tokens[position:]:
        depth += (token.kind == "(") - (token.kind == ")")
        if depth == 0 or token.kind == "=":
            break
    return depth > 0
