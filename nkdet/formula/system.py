"""The equations stacked to first order, as a tape from parameters to matrices.

    Gamma0 X_t = C z_t + GammaF E_t X_{t+1} + GammaB X_{t-1} + Psi w_t,    w_t = R w_{t-1} + u_t

with Cov(u_t) = Sigma. X holds the series first, then their longer leads and lags, lagged shocks, and the
expectations that sunspots drive. The inputs z hold the exogenous columns with their lags, then 1.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nkdet._kernels.layout import Matrices, Plan
from nkdet._kernels.tape import ADD, MUL, NEG, SUB
from nkdet._typing import Array
from nkdet.exceptions import FormulaError, SolutionError, suggest
from nkdet.formula.declaration import LUBIK_SCHORFHEIDE, PARTITION, Declaration
from nkdet.formula.equations import Equations
from nkdet.formula.exog import Law, expectation_matrix, input_rows
from nkdet.formula.expression import INTERCEPT, Form, Key, combine
from nkdet.formula.graph import ONE, ZERO, Tape
from nkdet.formula.offsets import with_offsets
from nkdet.formula.parameters import build_parameters
from nkdet.formula.terms import Term
from nkdet.formula.units import Units, natural_units
from nkdet.storage.codec import Parts, stored

MAX_STACKED = 1200
"""The time to solve grows with the cube of the variables, and at this many is several seconds."""


@dataclass(frozen=True)
class Stacked:
    """The tape, the registers of each of `Matrices`, and what each entry of X stands for.

    `forward` and `backward` index the entries of X that appear with a lead and with a lag.
    """

    tape: Tape
    slots: Matrices
    variables: tuple[Key, ...]
    forward: Array
    backward: Array
    carry: Array

    @cached_property
    def plan(self) -> Plan:
        """The same, as the kernels take it."""
        gf, gb = (
            np.ascontiguousarray(part) for part in (self.slots.gf[:, self.forward], self.slots.gb[:, self.backward])
        )
        return Plan(self.tape.code, self.slots._replace(gf=gf, gb=gb), self.forward, self.backward, self.carry)

    def at(self, theta: Array) -> Matrices:
        """The matrices at theta."""
        registers = self.tape.run(theta)
        return Matrices(*(registers[slots] for slots in self.slots))


@dataclass(frozen=True)
class Residuals:
    """h_t = C w_t: the equations with realised values for expectations and the autocorrelation taken out.

    `terms` names the entries of w_t, and `nodes` and `slots` those of C.
    """

    tape: Tape
    terms: tuple[Key, ...]
    nodes: Array
    slots: Array


def sunspot_shock(forecast: str) -> str:
    """The name of the shock that a forecast error becomes."""
    return "eta_" + forecast.replace(".", "_")


def sunspot_names(degree: int) -> tuple[str, ...]:
    """The names of sunspots that are independent of the other shocks."""
    return ("sunspot",) if degree == 1 else tuple(f"sunspot{j + 1}" for j in range(degree))


def _sunspot_shocks(forecasts: tuple[str, ...], form: str) -> tuple[str, ...]:
    return tuple(map(sunspot_shock, forecasts)) if form == PARTITION else sunspot_names(len(forecasts))


def belongs_to(parameter: str, shocks: Container[str]) -> bool:
    """Whether a generated parameter, such as `corr.e.eta_pi`, names one of these shocks."""
    return any(part in shocks for part in parameter.split(".")[1:])


@stored("system", derived="measured")
class System:
    """Parsed equations with their parameters.

    Of the data it knows only the size of each column, `measured`, and the `laws` by which agents forecast exogenous
    ones.
    """

    def __init__(
        self,
        declaration: Declaration,
        equations: Equations,
        measured: Mapping[str, float] | None = None,
        laws: Mapping[str, Law] | None = None,
    ) -> None:
        self.declaration, self.equations, self.measured = declaration, equations, measured or {}
        self.exog = tuple(declaration.exog)
        self.laws = laws or {name: Law(persistence=given or 0.0) for name, given in declaration.exog.items()}
        self.series = equations.series
        self.observed = tuple(name for name in self.series if name not in declaration.latent)
        self.fundamentals = equations.names if declaration.shocks is None else declaration.shocks
        self.sunspots = declaration.sunspots
        self.sunspot_shocks = _sunspot_shocks(self.sunspots, declaration.form)
        self.shocks = (*self.fundamentals, *self.sunspot_shocks)
        # In Lubik and Schorfheide's form, Sigma is that of the sunspots and not of the forecast errors that they move.
        self.is_mixed = declaration.form == LUBIK_SCHORFHEIDE
        self.correlated = self.fundamentals if self.is_mixed else self.shocks
        self.leads: dict[str, int] = {}
        self.lags: dict[str, int] = {}
        for form in equations.forms:
            for name, offset in form:
                self.leads[name] = max(self.leads.get(name, 0), offset)
                self.lags[name] = max(self.lags.get(name, 0), -offset)
        self.forecasts = {Term(s, j).label: (s, j) for s in self.series for j in range(self.leads[s])}
        self.shock_lags = max((self.lags.get(name, 0) for name in declaration.shocks or ()), default=0)
        self.max_lead = max(self.leads.values())
        self.var_order = max(self.lags[name] for name in self.series) + (declaration.errors != "iid")
        # A column's news is what its last value did not foretell.
        least = int(any(name.startswith("news.") for name in (*declaration.params, *declaration.fixed)))
        self.inputs = tuple((name, -lag) for name in self.exog for lag in range(max(self.lags[name], least) + 1))
        if self.exog or any(INTERCEPT in form for form in equations.forms):
            self.inputs += (INTERCEPT,)
        # Taking out the disturbances' autocorrelation adds a lag to the exogenous terms too.
        more = declaration.errors != "iid"
        self.var_exog = tuple((name, -lag) for name in self.exog for lag in range(self.lags[name] + more + 1))
        self.var_lags = max([self.var_order, *(-offset for _, offset in self.var_exog)])
        self._check_names()
        self.parameters = build_parameters(declaration, equations, self.shocks)

    def _check_names(self) -> None:
        for name in self.declaration.measurement_error:
            if name not in self.observed:
                raise FormulaError(
                    f"`measurement_error` names '{name}', which is not an observed series."
                    f"{suggest(name, self.observed)}"
                )
        for name in self.sunspots:
            if name not in self.forecasts:
                raise SolutionError(
                    f"'{name}' has no forecast error that could be a sunspot, because no equation has its "
                    f"expectation. Choose among: {', '.join(self.forecasts) or 'none in this model'}."
                )
        for name in self.sunspot_shocks:
            if name in (*self.fundamentals, *self.series):
                raise FormulaError(f"The sunspot shock would be called '{name}', which is taken.")

    def variant(self, **changes: Any) -> System:
        """The same equations under other options."""
        return System(dataclasses.replace(self.declaration, **changes), self.equations, self.measured, self.laws)

    def for_data(self, measured: Mapping[str, float], laws: Mapping[str, Law]) -> System:
        """The same system beside other data."""
        if self.exog:
            return System(self.declaration, self.equations, measured, laws)
        system = copy.copy(self)
        system.measured = measured
        for depends_on_data in ("units", "unrestricted"):
            vars(system).pop(depends_on_data, None)
        return system

    @cached_property
    def units(self) -> Units:
        """The natural size of everything in the system."""
        sunspot_series = [self.forecasts[name][0] for name in self.sunspots]
        return natural_units(
            self.declaration,
            self.equations,
            self.parameters,
            shocks=self.shocks,
            sunspot_series=sunspot_series,
            measured=self.measured,
        )

    def in_natural_units(self, start: Array) -> Array:
        """A start in which each default value is scaled to its parameter's natural size, if its bounds allow."""
        parameters, scaled = self.parameters, start * self.units.parameters
        by_default = (start == parameters.values) & [name not in parameters.given for name in parameters.names]
        return np.where(by_default & (parameters.lower <= scaled) & (scaled <= parameters.upper), scaled, start)

    @property
    def estimated_laws(self) -> list[str]:
        """The columns whose persistence is estimated and can matter. That of a dummy or a trend is a convention."""
        unknown = [name for name, given in self.declaration.exog.items() if given is None]
        return [name for name in unknown if self.forecasts and not self.laws[name].deterministic]

    def input_rows(self, exog: Array) -> Array:
        """The inputs z_t, from rows of the exogenous columns."""
        return input_rows(self.inputs, self.exog, exog)

    def with_covariance(self, error_cov: str, **changes: Any) -> System:
        """The same model with every shock variance and correlation replaced by those of `error_cov`."""
        position, spreads = self.parameters.position, self.parameters.spreads
        dropped = {name for name, i in position.items() if i in spreads and self.parameters.kinds[i] != "me"}
        if self.is_mixed:
            dropped -= {f"sigma.{name}" for name in self.sunspot_shocks}
        for option in ("params", "fixed", "bounds"):
            kept = {k: v for k, v in getattr(self.declaration, option).items() if k not in dropped}
            changes[option] = kept | changes.get(option, {})
        return self.variant(error_cov=error_cov, **changes)

    def with_offsets(self) -> System:
        """The same model for demeaned data, with the true means' distances from zero as parameters."""
        origin = self.equations.origin
        equations = dataclasses.replace(
            with_offsets(self.equations, dict.fromkeys(self.observed, 0.0)),
            origin=origin and (dataclasses.replace(origin[0], offsets=True), origin[1]),
        )
        return System(dataclasses.replace(self.declaration, offsets=True), equations, self.measured, self.laws)

    def with_news(self) -> System:
        """The same model with each sunspot free to respond to the news in each exogenous column."""
        own = self.declaration
        if self.is_mixed:
            return self
        names = [f"news.{sunspot}.{column}" for sunspot in self.sunspot_shocks for column in self.exog]
        freed = {name: 0.0 for name in names if name not in self.parameters.position}
        return self.variant(params=own.params | freed) if freed else self

    def sunspot_parameters(self, shocks: Container[str]) -> set[str]:
        """The parameters that go with some of the sunspot shocks, in every spelling."""
        kinds, every = self.parameters.kinds, any(name in shocks for name in self.sunspot_shocks)
        return {
            name
            for name, i in self.parameters.position.items()
            if (every if kinds[i] == "M" else kinds[i] != "structural" and belongs_to(name, shocks))
        }

    def with_sunspots(
        self,
        sunspots: tuple[str, ...],
        params: Any,
        fixed: Any,
        bounds: Any,
        form: str = PARTITION,
        centre: str | None = None,
    ) -> System:
        """The model with these sunspots in place of its own, and with more or other declarations."""
        gone = self.sunspot_parameters(set(self.sunspot_shocks) - set(_sunspot_shocks(sunspots, form)))

        def kept(option: dict[str, Any], moved: Any = ()) -> dict[str, Any]:
            return {k: v for k, v in option.items() if k not in moved and k not in gone}

        own = self.declaration
        return self.variant(
            sunspots=sunspots,
            form=form,
            centre=centre,
            params=kept(own.params, fixed) | params,
            fixed=kept(own.fixed, params) | fixed,
            bounds=kept(own.bounds) | bounds,
        )

    @cached_property
    def unrestricted(self) -> System:
        """The same model with the covariance of the shocks left free."""
        return self.with_covariance("full")

    @cached_property
    def has_constants(self) -> bool:
        """Whether an equation has a constant that is not held at zero."""
        nodes = [form.get(INTERCEPT, ZERO) for form in self.equations.forms]
        if not any(nodes):
            return False
        theta = self.parameters.values.copy()
        theta[self.parameters.free] += np.sqrt(np.arange(2, len(self.parameters.free) + 2)) * 1e-3
        return bool(np.any(np.abs(self.evaluate(nodes, theta)[0]) > 1e-14))

    def check_constants(self) -> None:
        """Refuse to set constants against data that have been demeaned."""
        if self.declaration.demean and not self.declaration.offsets and self.has_constants:
            raise FormulaError(
                "An equation has a constant, but the data are demeaned, which leaves nothing for it to explain. "
                "Pass demean=False, or drop the constant."
            )

    def evaluate(self, nodes: list[int], theta: Array) -> tuple[Array, Array]:
        """Some nodes at theta, and their derivatives with respect to every parameter."""
        tape = self.equations.graph.compile(nodes, self.parameters.names)
        slots = tape.slots(np.array(nodes, dtype=np.int64))
        return tape.run(theta)[slots], tape.jacobian(theta, slots, np.arange(len(theta)))

    @property
    def linearisation(self) -> str:
        """In words. Empty for linear equations."""
        if (steady := self.equations.steady) is None:
            return ""
        logs = [name for name in self.series if name in steady.logs]
        way = "levels" if not logs else "logs" if len(logs) == len(self.series) else f"logs for {', '.join(logs)}"
        return f"to first order around the steady state, in {way}"

    def steady_state(self, theta: Array) -> dict[str, float]:
        """Of nonlinear equations, in levels; or an error if it fails them. Empty for linear ones."""
        if (steady := self.equations.steady) is None:
            return {}
        found = steady.at(self.parameters.names, theta)
        return {name: math.exp(found[name]) if name in steady.logs else found[name] for name in self.series}

    def require_complete(self) -> None:
        """Refuse to go on unless every series has an equation."""
        if len(self.equations.forms) < len(self.series):
            missing = ", ".join(f"'{name}'" for name in self.series if name not in self.equations.left)
            raise SolutionError(
                f"The model has no equation for {missing}, so it cannot be solved or given a likelihood. Add "
                "the missing equation, or use method='cugmm', 'gmm' or 'anderson_rubin', which need none."
            )

    def _node(self, name: str) -> int:
        """A generated parameter: itself, its definition if `:=` ties it to others, or zero if there is none."""
        if name in self.equations.derived:
            return self.equations.derived[name]
        return self.equations.graph.parameter(name) if name in self.parameters.names else ZERO

    def persistence(self, shocks: tuple[str, ...]) -> Array:
        """The nodes of R."""

        def name(row: str, column: str) -> str:
            if self.declaration.errors == "var1":
                return f"ar.{row}.{column}"
            return f"ar.{row}" if row == column and self.declaration.errors == "ar1" else ""

        return _square([self._node(name(row, column)) for row in shocks for column in shocks])

    def _covariance(self, shocks: tuple[str, ...]) -> Array:
        graph = self.equations.graph

        def entry(i: int, j: int) -> int:
            a, b = shocks[min(i, j)], shocks[max(i, j)]
            if self.declaration.error_cov == "cholesky" and b in self.correlated:
                return graph.dot((self._node(f"chol.{a}.{s}"), self._node(f"chol.{b}.{s}")) for s in shocks)
            if f"cov.{a}.{b}" in self.parameters.position:
                return self._node(f"cov.{a}.{b}")
            scale = graph.apply(MUL, self._node(f"sigma.{a}"), self._node(f"sigma.{b}"))
            return scale if i == j else graph.apply(MUL, scale, self._node(f"corr.{a}.{b}"))

        return _square([entry(i, j) for i in range(len(shocks)) for j in range(len(shocks))])

    @cached_property
    def stacked(self) -> Stacked:
        """The system that the estimators solve, in which each sunspot is one more shock."""
        return self._stack(self.sunspots) if self.sunspots else self.fundamental

    @cached_property
    def fundamental(self) -> Stacked:
        """The system with every forecast error left endogenous."""
        return self._stack(())

    def _stack(self, sunspots: tuple[str, ...]) -> Stacked:
        self.require_complete()
        graph, n = self.equations.graph, len(self.series)
        shocks = self.shocks[: len(self.fundamentals) + len(sunspots)]
        explicit = self.declaration.shocks or ()
        variables = [(name, 0) for name in self.series]
        variables += [(name, j) for name in self.series for j in range(1, self.leads[name])]
        variables += [(name, -j) for name in self.series for j in range(1, self.lags[name])]
        variables += [(name, -j) for name in explicit for j in range(self.lags.get(name, 0))]
        variables += [(self.forecasts[name][0], self.forecasts[name][1] + 1) for name in sunspots]
        size = len(variables)
        if size > MAX_STACKED:
            raise SolutionError(
                f"With its leads and lags the model has {size:,} variables, and the limit for solving it is "
                f"{MAX_STACKED:,}. Shorten them, or write a long sum as a recursion, as in z = 0.97*F.z + 0.03*R."
            )
        first_sunspot = size - len(sunspots)
        at = {key: i for i, key in enumerate(variables[:first_sunspot])}
        g0, gf, gb = np.zeros((3, size, size), dtype=np.int64)
        psi, constant, noise = (np.zeros((size, k), dtype=np.int64) for k in (len(shocks), len(self.inputs), 1))

        def place(row: int, name: str, offset: int, node: int) -> None:
            """Put node * name(offset) on the right of an equation."""
            if (name, offset) in self.inputs:
                constant[row, self.inputs.index((name, offset))] = node
            elif offset > 0:
                gf[row, at[name, offset - 1]] = node
            elif offset < 0:
                gb[row, at[name, offset + 1]] = node
            elif name in explicit:
                psi[row, shocks.index(name)] = node
            else:
                g0[row, at[name, 0]] = graph.apply(NEG, node)

        for row, form in enumerate(self.equations.forms):
            for (name, offset), node in form.items():
                place(row, name, offset, graph.apply(NEG, node))
            if self.declaration.shocks is None:
                psi[row, row] = ONE
        for row in range(n, first_sunspot):
            g0[row, row] = ONE
            place(row, *variables[row], ONE)
        for i, name in enumerate(sunspots):
            row, realised = first_sunspot + i, at[self.forecasts[name]]
            g0[:, row] = [graph.apply(NEG, int(node)) for node in gf[:, realised]]
            gf[:, realised] = ZERO
            g0[row, realised] = gb[row, row] = psi[row, len(self.fundamentals) + i] = ONE
            for column, law in self.laws.items():
                if (loading := self._node(f"news.{self.sunspot_shocks[i]}.{column}")) != ZERO:
                    for key, weight in (
                        ((column, 0), 1.0),
                        ((column, -1), -law.persistence),
                        (INTERCEPT, -law.intercept),
                    ):
                        moved = graph.apply(MUL, loading, graph.constant(weight))
                        place(row, *key, graph.apply(ADD, int(constant[row, self.inputs.index(key)]), moved))
        for name in self.declaration.measurement_error:
            noise[at[name, 0], 0] = graph.apply(MUL, self._node(f"me.{name}"), self._node(f"me.{name}"))
        blocks = (g0, gf, gb, psi, self.persistence(shocks), self._covariance(shocks), constant, noise)
        tape = graph.compile({int(node) for block in blocks for node in np.unique(block)}, self.parameters.names)
        forward = np.array([at[key] for name, key in self.forecasts.items() if name not in sunspots], dtype=np.int64)
        slots = Matrices(*(tape.slots(block) for block in blocks))
        carry = expectation_matrix(self.inputs, self.laws)
        return Stacked(tape, slots, tuple(variables), forward, np.flatnonzero(gb.any(axis=0)), carry)

    @cached_property
    def residuals(self) -> Residuals:
        """The residuals that GMM and the Anderson-Rubin test work with."""
        graph = self.equations.graph
        forms = [
            {key: node for key, node in form.items() if key == INTERCEPT or key[0] in (*self.series, *self.exog)}
            for form in self.equations.forms
        ]
        rows: list[Form] = [dict(form) for form in forms]
        if self.declaration.errors != "iid":
            for row, weights in zip(rows, self.persistence(self.fundamentals), strict=True):
                for weight, form in zip(weights, forms, strict=True):
                    lagged = {
                        key if key == INTERCEPT else (key[0], key[1] - 1): graph.apply(MUL, int(weight), node)
                        for key, node in form.items()
                        if weight != ZERO
                    }
                    combine(graph, SUB, row, lagged)
        terms = tuple(dict.fromkeys(key for row in rows for key in row))
        nodes = np.array([[row.get(key, ZERO) for key in terms] for row in rows], dtype=np.int64)
        tape = graph.compile(nodes.ravel().tolist(), self.parameters.names)
        return Residuals(tape, terms, nodes, tape.slots(nodes))

    def __parts__(self) -> Parts:
        return {
            "declaration": self.declaration,
            "equations": self.equations,
            "measured": self.measured,
            "laws": self.laws,
            "parameters": list(self.parameters.names),
        }

    @classmethod
    def __from_parts__(
        cls, declaration: Declaration, equations: Equations, measured: Parts, laws: Parts, parameters: list[str]
    ) -> System:
        """Vectors in the file follow the order of `parameters`."""
        system = cls(declaration, equations, measured, laws)
        if list(system.parameters.names) != parameters:
            raise ValueError("its formula does not have the parameters that it lists")
        return system


def _square(nodes: list[int]) -> Array:
    size = round(len(nodes) ** 0.5)
    return np.array(nodes, dtype=np.int64).reshape(size, size)
