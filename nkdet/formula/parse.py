"""From a declaration to its equations, linear or not."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nkdet._kernels.tape import EXP, LOG
from nkdet.exceptions import FormulaError, SolutionWarning, suggest, warn
from nkdet.formula.calculus import leaves
from nkdet.formula.declaration import Declaration, default_start
from nkdet.formula.equations import Equations, Reader
from nkdet.formula.expression import INTERCEPT, Form
from nkdet.formula.graph import SERIES, STEADY, ZERO
from nkdet.formula.nonlinear import NonlinearParser, first_order, guarded
from nkdet.formula.offsets import with_offsets, without_columns
from nkdet.formula.steady import SteadyState, find_steady_state
from nkdet.formula.tokens import Token, statements

NUDGE = 0.99
"""Free parameters at this share of their starts are off any knife edge, such as a persistence of 1."""


def parse_equations(declaration: Declaration, columns: Collection[str] | None) -> Equations:
    """Parse a formula whose series are among `columns`, or are its left-hand names if that is None."""
    reader = Reader if declaration.linearize is None else NonlinearReader
    equations = reader(declaration, declaration.variables or columns).read()
    used = {name for form in equations.forms for name, _ in form}
    for role in () if declaration.variables else ("latent", "shocks", "exog"):
        for name in getattr(declaration, role) or ():
            if name not in used:
                or_idle = ", or it has no effect at the steady state that was found" * bool(equations.steady)
                raise FormulaError(f"'{name}' is in `{role}` but unused: no equation has it{or_idle}. Remove it.")
    if declaration.dropped:
        equations = without_columns(equations, declaration.dropped)
    if declaration.offsets:
        equations = with_offsets(equations, {name: 0.0 for name in equations.series if name not in declaration.latent})
    return replace(equations, origin=(declaration, None if columns is None else tuple(columns)))


class NonlinearReader(Reader):
    """Reads each equation as one node, and then takes its derivatives at the steady state."""

    parser = NonlinearParser

    def _is_log(self, name: str) -> bool:
        way = self.declaration.linearize
        if isinstance(way, dict):
            return way.get(name) == "log"
        return way == "log" and name not in self.shocks | self.exog

    def _series(self, name: str) -> Form:
        node = self.graph.series(name, 0)
        return {INTERCEPT: self.graph.apply(EXP, node) if self._is_log(name) else node}

    def _names_in(self, form: Form) -> list[str]:
        """In the order of writing, which is that of a walk down each first operand before the second."""
        found, seen, pending = [], set(), [form[INTERCEPT]]
        while pending:
            kind, a, b = self.graph.nodes[node := pending.pop()]
            if kind == SERIES:
                found.append(a)
            elif kind >= 0 and node not in seen:
                seen.add(node)
                pending += [b, a]
        return found

    def _is_reported(self, name: str) -> bool:
        return super()._is_reported(name) and self._is_number(name)

    def _regression(self, name: str, left: Form, tokens: list[Token]) -> Form:
        raise tokens[0].error("With `linearize`, write each equation with = and named parameters, not with ~.")

    def _entries(self, present: list[str]) -> tuple[dict[str, int], dict[str, float]]:
        """The steady states that are given, and the starts of the others. Both are logs where the series are."""
        graph, levels = self.graph, dict.fromkeys(self.shocks | self.exog, ZERO)
        given, starts = {name: ZERO for name in present if name in levels}, {}

        def resolve(token: Token) -> Form:
            if token.text in levels:
                return {INTERCEPT: levels[token.text]}
            if token.text not in self.parameters and not (token.text in self.derived and self._is_number(token.text)):
                raise token.error(
                    f"`steady_state` uses '{token.text}', which is neither a parameter nor an earlier entry."
                    f"{suggest(token.text, [*levels, *self.parameters, *self.derived])}"
                )
            return self._resolve(token)

        for name, entry in self.declaration.steady_state.items():
            if (
                name in self.parameters
                or name in self.definitions
                or (name not in present and not isinstance(entry, str))
            ):
                raise FormulaError(f"`steady_state` names '{name}', which is not a series.{suggest(name, present)}")
            if isinstance(entry, str) or name in levels:
                parser = self.parser(statements(f"({entry})")[0], {*levels, *self.parameters}, graph, resolve)
                levels[name] = parser.expression()[INTERCEPT]
                parser.expect("end")
            else:
                starts[name], node = entry, graph.steady(name)
                levels[name] = graph.apply(EXP, node) if self._is_log(name) else node
            if self._is_log(name) and (value := starts.get(name, graph.value(levels[name]))) is not None and value <= 0:
                raise FormulaError(
                    f"The steady state of '{name}' is given as {value:g}, which has no log. Linearise that series in "
                    "its level: `linearize` can map each series to 'log' or 'level'."
                )
            if name in present and name not in starts:
                given[name] = graph.apply(LOG, levels[name]) if self._is_log(name) else levels[name]
        starts = {name: math.log(start) if self._is_log(name) else start for name, start in starts.items()}
        return given, starts | {name: 0.0 for name in present if name not in given and name not in starts}

    def _is_number(self, name: str) -> bool:
        return not leaves(self.graph, [self.derived[name]], SERIES, STEADY)

    def _given(self, name: str) -> list[float | None]:
        declaration = self.declaration
        return [source.get(name) for source in (declaration.calibration, declaration.fixed, declaration.params)]

    def _values(self) -> dict[str, float]:
        """The parameters at which the steady state is first found."""
        declaration, values = self.declaration, {}
        for name, in_place in self.parameters.items():
            low, high = declaration.bounds.get(name, (None, None))
            guess = default_start(0.5, -math.inf if low is None else low, math.inf if high is None else high)
            values[name] = next((value for value in (*self._given(name), in_place) if value is not None), guess)
        return values

    def _finish(self, names: list[str], forms: list[Form], places: list[Token]) -> tuple[list[Form], SteadyState]:
        graph, declaration, nodes = self.graph, self.declaration, [form[INTERCEPT] for form in forms]
        present = list(dict.fromkeys(leaf[1] for leaf in leaves(graph, nodes, SERIES, STEADY)))
        for name in declaration.linearize if isinstance(declaration.linearize, dict) else ():
            if name not in present or name in self.shocks:
                raise FormulaError(f"`linearize` names '{name}', which is not a series.{suggest(name, present)}")
        (given, starts), values = self._entries(present), self._values()
        if len(forms) < len(starts):
            raise FormulaError(
                f"{len(forms)} equations cannot give the steady state of {', '.join(starts)}. In `steady_state`, "
                "write that of each series without an equation as an expression, such as '1' or '1/beta'."
            )
        steady, guard = find_steady_state(
            graph,
            dict(zip(names, nodes, strict=True)),
            given=given,
            starts=starts,
            logs=frozenset(filter(self._is_log, present)),
            parameters=values,
            nearby=values
            | {
                name: NUDGE * (declaration.params.get(name) or values[name])
                for name in values
                if name not in declaration.fixed
            },
            checked=declaration.check_steady_state,
        )
        if len(starts) - steady.determined > len(starts.keys() & declaration.steady_state.keys()):
            warn(
                "The equations leave the steady state open, as a unit root does, so the level that the search ended at "
                "is arbitrary. Give that of the series with the unit root in `steady_state`.",
                SolutionWarning,
            )
        # Where a parameter has no value yet, the steady state can only be checked if it does not depend on any.
        unset = [name for name, start in self.parameters.items() if {start, *self._given(name)} == {None}]
        if not (unset and set(unset) & graph.parameters(steady.nodes)):
            steady.at(list(values), np.array(list(values.values())))
        forms = []
        for node, place in zip(nodes, places, strict=True):
            try:
                forms.append(first_order(graph, node, steady.values, not declaration.demean))
            except ArithmeticError:
                raise place.error("This equation has no finite derivative at the steady state.") from None
        for form, place in zip(forms, places, strict=True):
            if not any(name in self.series for name, _ in form):
                raise place.error("At the steady state this equation does not move with any series, to first order.")
        forms = [self._tidied(form, place) for form, place in zip(forms, places, strict=True)]
        guarded(graph, forms, guard)
        return forms, steady
