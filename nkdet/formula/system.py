"""A model's equations with their parameters, and the variants of it that procedures need."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nkdet._kernels.layout import Matrices, Plan
from nkdet._typing import Array
from nkdet.exceptions import EstimationError, FormulaError, SolutionError, suggest
from nkdet.formula.declaration import LUBIK_SCHORFHEIDE, PARTITION, Break, Declaration
from nkdet.formula.equations import Equations
from nkdet.formula.exog import Law, input_rows
from nkdet.formula.expression import INTERCEPT
from nkdet.formula.graph import ZERO
from nkdet.formula.offsets import with_offsets, without_columns
from nkdet.formula.parameters import build_parameters
from nkdet.formula.residuals import Residuals, residuals_by_regime
from nkdet.formula.stacking import Option, Stacked, stack
from nkdet.formula.terms import Term
from nkdet.formula.timeline import (
    Timeline,
    build_timeline,
    check_breaks,
    date_label,
    parameters_on,
    with_versions,
    without_breaks,
)
from nkdet.formula.units import Units, natural_units
from nkdet.storage.codec import Parts, stored

Pattern = tuple[tuple[str, ...], ...]
"""The sunspots that act in each regime."""

APART = "Call it on the model without them, on one regime's sample or at one regime's values."
AS_A_PARTITION = "Name the forecast errors instead, as in with_sunspots(['pi']), which spans the same equilibria."
BY_REGIME = "See determinacy_test().by_regime."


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
        self.has_breaks, self._by_sunspots = bool(declaration.breaks), dict[tuple[str, ...], System]()
        if self.has_breaks:
            self._add_breaks()
        else:
            self.parameters, self.timeline = build_parameters(declaration, equations, self.shocks), Timeline()

    def _add_breaks(self) -> None:
        declaration = self.declaration
        if self.is_mixed:
            self.refuse_breaks("Lubik and Schorfheide's form", AS_A_PARTITION)
        self._plain = plain = System(
            without_breaks(declaration, self.equations), self.equations, self.measured, self.laws
        )
        acting: dict[str, list[bool]] = {}
        for own in declaration.sunspots_by_regime or ():
            idle = plain.sunspot_parameters({sunspot_shock(name) for name in self.sunspots if name not in own})
            for name in plain.sunspot_parameters(self.sunspot_shocks).intersection(plain.parameters.names):
                acting.setdefault(name, []).append(name not in idle)
        self.timeline = build_timeline(declaration, self.equations, plain.parameters, acting)
        self.parameters = with_versions(plain.parameters, self.timeline, declaration)

    @property
    def plain(self) -> System:
        """The system without its breaks."""
        return self._plain if self.has_breaks else self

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
        if self.exog or self.has_breaks:
            return System(self.declaration, self.equations, measured, laws)
        system = copy.copy(self)
        system.measured, system._by_sunspots = measured, {}  # noqa: SLF001
        for depends_on_data in ("units", "unrestricted"):
            vars(system).pop(depends_on_data, None)
        return system

    @cached_property
    def units(self) -> Units:
        """The natural size of everything in the system."""
        if self.has_breaks:
            units, own, plain = self.plain.units, self.parameters, self.plain.parameters.position
            places = [plain[own.plain_name(name)] for name in own.names]
            return dataclasses.replace(units, parameters=units.parameters[places], unrounded=units.unrounded[places])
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
        dropped = {
            name for name, i in position.items() if i in spreads and self.parameters.kinds[i] not in ("me", "scale")
        }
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

    def without_columns(self, names: Sequence[str]) -> System:
        """The same model less some exogenous columns, with the coefficients that only they have."""
        equations, own = without_columns(self.equations, names), self.declaration
        gone = self.equations.parameters.keys() - equations.parameters.keys()
        gone |= {f"news.{shock}.{name}" for shock in self.sunspot_shocks for name in names}
        kept: dict[str, Any] = {
            option: {
                name: value
                for name, value in getattr(own, option).items()
                if name not in (names if option == "exog" else gone)
            }
            for option in ("params", "fixed", "bounds", "exog")
        }
        return System(dataclasses.replace(own, **kept), equations)

    def with_breaks(self, breaks: Sequence[Break], params: Any, fixed: Any, bounds: Any) -> System:
        """The model with more breaks, and with more or other declarations."""
        own = self.declaration
        check_breaks(every := (*own.breaks, *breaks), self.plain.parameters, self.equations.derived)
        return self._declared(params, fixed, bounds, breaks=every, sunspots_by_regime=None)

    def _declared(self, params: Any, fixed: Any, bounds: Any, gone: Container[str] = (), **changes: Any) -> System:
        """`variant` with more or other declarations, and with none of the parameters that are `gone`."""

        def kept(option: dict[str, Any], moved: Any = ()) -> dict[str, Any]:
            return {k: v for k, v in option.items() if k not in moved and k not in gone}

        own = self.declaration
        system = self.variant(
            params=kept(own.params, fixed) | params,
            fixed=kept(own.fixed, params) | fixed,
            bounds=kept(own.bounds) | bounds,
            **changes,
        )
        for option, declared in (("params", params), ("fixed", fixed), ("bounds", bounds)):
            for name in declared:
                system.parameters.index(name, option)
        return system

    def with_plain(self, plain: System) -> System:
        """A variant of `plain`, given these breaks again."""
        if not self.has_breaks:
            return plain
        own, versions = self.declaration, self.parameters.versions
        kept = {
            option: getattr(plain.declaration, option)
            | {k: v for k, v in getattr(own, option).items() if k in versions}
            for option in ("params", "fixed", "bounds")
        }
        return plain.variant(breaks=own.breaks, sunspots_by_regime=own.sunspots_by_regime, **kept)

    def with_news(self) -> System:
        """The same model with each sunspot free to respond to the news in each exogenous column."""
        own = self.declaration
        if self.is_mixed:
            return self
        names = [f"news.{sunspot}.{column}" for sunspot in self.sunspot_shocks for column in self.exog]
        freed = {name: 0.0 for name in names if name not in self.plain.parameters.position}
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
        dropped = set(self.sunspot_shocks) - set(_sunspot_shocks(sunspots, form))
        gone = self.sunspot_parameters(dropped) | self.plain.sunspot_parameters(dropped)
        return self._declared(
            params, fixed, bounds, gone, sunspots=sunspots, form=form, centre=centre, sunspots_by_regime=None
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
        nodes = [
            int(node) for own in self.timeline.names for node in self.equations.graph.renamed(np.array(nodes), own)
        ]
        theta = self.parameters.values.copy()
        theta[self.parameters.free] += np.sqrt(np.arange(2, len(self.parameters.free) + 2)) * 1e-3
        return bool(np.any(np.abs(self.evaluate(nodes, theta)[0]) > 1e-14))

    @property
    def shares_means(self) -> bool:
        """Whether coefficients change at a break, in data from which one set of means is taken for all the regimes."""
        return (
            self.has_breaks
            and not self.declaration.has_means
            and any(self.timeline.alike(parameters_on(self.equations, False)))
        )

    def check_constants(self) -> None:
        """Refuse to set constants against data that have been demeaned."""
        if not self.declaration.has_means and self.has_constants:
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

    @property
    def is_complete(self) -> bool:
        """Whether every series has an equation."""
        return len(self.equations.forms) >= len(self.series)

    @property
    def has_status(self) -> bool:
        """Whether determinacy is a question. It is none for a lone rule, even if what that responds to is `exog`."""
        only_dummies = all(law.deterministic for law in self.laws.values())
        return self.is_complete and (bool(self.forecasts) or only_dummies)

    def require_complete(self) -> None:
        """Refuse to go on unless every series has an equation."""
        if not self.is_complete:
            missing = ", ".join(f"'{name}'" for name in self.series if name not in self.equations.left)
            raise SolutionError(
                f"The model has no equation for {missing}, so it cannot be solved or given a likelihood. Add "
                "the missing equation, or use method='cugmm', 'gmm' or 'anderson_rubin', which need none."
            )

    def node(self, name: str) -> int:
        """A generated parameter: itself, its definition if `:=` ties it to others, or zero if there is none."""
        if name in self.equations.derived:
            return self.equations.derived[name]
        return self.equations.graph.parameter(name) if name in self.plain.parameters.names else ZERO

    def persistence(self, shocks: tuple[str, ...]) -> Array:
        """The nodes of R."""

        def name(row: str, column: str) -> str:
            if self.declaration.errors == "var1":
                return f"ar.{row}.{column}"
            return f"ar.{row}" if row == column and self.declaration.errors == "ar1" else ""

        return _square([self.node(name(row, column)) for row in shocks for column in shocks])

    @cached_property
    def options(self) -> tuple[Option, ...]:
        """The ways to solve each regime. Sunspots act where there is indeterminacy, as many as its degree."""
        sunspots, timeline, given = self.sunspots, self.timeline, self.declaration.sunspots_by_regime
        if not self.has_breaks:
            return (Option(0, sunspots, self.stacked),)
        degrees = range(len(sunspots) + 1) if any(timeline.eras) else [len(sunspots)]
        keys = list(enumerate(given)) if given else [(k, sunspots[:d]) for k in range(len(timeline)) for d in degrees]
        wanted = [(acting, timeline.names[k]) for k, acting in keys]
        found = stack(self.plain, sunspots, wanted, self.parameters.names)
        return tuple(Option(k, acting, one) for (k, acting), one in zip(keys, found, strict=True))

    def stacked_with(self, regime: int, acting: tuple[str, ...]) -> Stacked:
        """A regime with these sunspots acting, in the `shape` of the `options` though it need not be one."""
        every = [(acting, regime), *((one.sunspots, one.regime) for one in self.options)]
        wanted = [(sunspots, self.timeline.names[k]) for sunspots, k in every]
        return stack(self.plain, self.sunspots, wanted, self.parameters.names)[0]

    @cached_property
    def plans(self) -> tuple[Plan, Array]:
        """The `plan` and the `options` of the kernels' `Regimes`."""
        plans, regimes = [one.stacked.plan for one in self.options], [one.regime for one in self.options]
        slots = Matrices(*map(np.stack, zip(*(plan.slots for plan in plans), strict=True)))
        ends = np.searchsorted(regimes, np.arange(len(self.timeline) + 1))
        return plans[0]._replace(slots=slots), np.column_stack([ends[:-1], ends[1:]]).astype(np.int64)

    @property
    def shape(self) -> Stacked:
        """A stacked system whose variables and tape are those of every regime."""
        return self.options[0].stacked

    @cached_property
    def stacked(self) -> Stacked:
        """The system that the estimators solve, in which each sunspot is one more shock."""
        return self._stack(self.sunspots) if self.sunspots else self.fundamental

    @cached_property
    def fundamental(self) -> Stacked:
        """The system with every forecast error left endogenous."""
        return self._stack(())

    def _stack(self, sunspots: tuple[str, ...]) -> Stacked:
        self.refuse_breaks("This")
        return stack(self, sunspots, [(sunspots, {})], self.parameters.names)[0]

    def refuse_breaks(self, procedure: str, mend: str = APART) -> None:
        """For a procedure that takes none."""
        if self.has_breaks:
            raise EstimationError(f"{procedure} cannot take a model with breaks. {mend}")

    def sunspots_in(self, regime: int) -> tuple[str, ...]:
        """Those that act in a regime, or may."""
        given = self.declaration.sunspots_by_regime
        return self.sunspots if given is None else given[regime]

    def pattern(self, regime: int | None = None, sunspots: tuple[str, ...] = ()) -> Pattern:
        """The sunspots that act in each regime, with others in the era of `regime` if that is given."""
        eras = self.timeline.eras
        return tuple(
            sunspots if regime is not None and era == eras[regime] else self.sunspots_in(k)
            for k, era in enumerate(eras)
        )

    def with_sunspots_by_regime(self, pattern: Pattern) -> System:
        """The model with these sunspots acting in each regime."""
        if not self.has_breaks:
            return self.with_sunspots(pattern[0], {}, {}, {})
        every = tuple(name for name in self.forecasts if any(name in acting for acting in pattern))
        by_regime = tuple(tuple(name for name in every if name in acting) for acting in pattern)
        return self.with_sunspots(every, {}, {}, {}).variant(sunspots_by_regime=by_regime if every else None)

    def regime(self, regime: int, sunspots: tuple[str, ...] = ()) -> tuple[System, Array]:
        """One regime as a system without breaks, with some of the sunspots; and where its parameters are in theta."""
        if sunspots not in self._by_sunspots:
            plain = self.plain
            self._by_sunspots[sunspots] = (
                plain if sunspots == plain.sunspots else plain.with_sunspots(sunspots, {}, {}, {})
            )
        system, names, position = self._by_sunspots[sunspots], self.timeline.names[regime], self.parameters.position
        return system, np.array([position[names.get(name, name)] for name in system.parameters.names], dtype=np.int64)

    @cached_property
    def derived(self) -> dict[str, int]:
        """The nodes of the parameters defined with `:=`, and of each later value that breaks give them."""
        graph, timeline, found = self.equations.graph, self.timeline, {}
        for name, node in self.equations.derived.items():
            for k in sorted(set(timeline.alike(graph.parameters([node])))):
                label = f"{name}.{date_label(timeline.starts[k - 1], timeline.freq)}" if k else name
                found[label] = int(graph.renamed(np.array([node]), timeline.names[k])[0])
        return found

    @property
    def residuals(self) -> Residuals:
        """The residuals that GMM and the Anderson-Rubin test work with. With breaks, the first regime's."""
        return self.residuals_by_regime[0]

    @cached_property
    def residuals_by_regime(self) -> tuple[Residuals, ...]:
        """Those in each regime."""
        return residuals_by_regime(self)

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
