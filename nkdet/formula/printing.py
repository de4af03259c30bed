"""Nodes as source text, in the spelling that Dynare reads too."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

from nkdet._kernels import tape
from nkdet.formula.calculus import Leaf
from nkdet.formula.graph import CONSTANT, Graph

SUM, PRODUCT, POWER, ATOM = 1, 2, 3, 4
"""How tightly an expression binds."""

LONG = 60
"""An expression longer than this gets a name if it is used again."""

_INFIX = {
    tape.ADD: (" + ", SUM),
    tape.SUB: (" - ", SUM),
    tape.MUL: ("*", PRODUCT),
    tape.DIV: ("/", PRODUCT),
    tape.POW: ("^", POWER),
}
_CALLS = {
    tape.EXP: "exp({})",
    tape.LOG: "log({})",
    tape.SQRT: "sqrt({})",
    tape.SIN: "sin({})",
    tape.COS: "cos({})",
    tape.ATAN: "atan({})",
    tape.ERFC: "(1 - erf({}))",
    tape.NORMINV: "norminv({})",
    tape.LESS: "({} < {})",
}


def texts(
    graph: Graph,
    outputs: Sequence[int],
    spell: Callable[[Leaf], str],
    binding: int = 0,
    name: Callable[[str], str] | None = None,
) -> list[str]:
    """Each node, in brackets if it binds less tightly than `binding`.

    `spell` writes a leaf that is not a number. `name` is given each long expression that recurs, and returns its name.
    """
    order = graph.reached(outputs)
    uses = Counter(operand for node in order if graph.nodes[node][0] >= 0 for operand in graph.nodes[node][1:])
    uses.update(outputs)
    written: dict[int, tuple[str, int]] = {}

    def at(node: int, least: int) -> str:
        text, strength = written[node]
        return text if strength >= least else f"({text})"

    for node in order:
        op, a, b = graph.nodes[node]
        if op == CONSTANT:
            written[node] = (repr(a).removesuffix(".0"), ATOM if a >= 0 else 0)
        elif op < 0:
            written[node] = (spell((op, a, b)), ATOM)
        elif op == tape.NEG:
            written[node] = ("-" + at(a, PRODUCT), 0)
        elif op in _INFIX:
            symbol, strength = _INFIX[op]
            written[node] = (at(a, strength + (op == tape.POW)) + symbol + at(b, strength + 1), strength)
        else:
            written[node] = (_CALLS[op].format(at(a, 0), at(b, 0)), ATOM)
        if name and uses[node] > 1 and len(written[node][0]) > LONG:
            written[node] = (name(written[node][0]), ATOM)
    return [at(node, binding) for node in outputs]
