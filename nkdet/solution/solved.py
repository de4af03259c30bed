"""A system at one point: its status, its roots and one of its equilibria."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.formula.graph import ONE
from nkdet.formula.system import System
from nkdet.solution.roots import DETERMINATE, INDETERMINATE
from nkdet.solution.solver import Solver
from nkdet.solution.statespace import StateSpace
from nkdet.solution.status import examine
from nkdet.solution.sunspots import Equilibrium, Family


class Solved:
    """`selection` names the equilibrium, and `equilibrium` is None for the unique or the minimal one.

    `omega` is None where there is no real minimum-state-variable solution. The equilibrium `is_declared` if it is that
    of the system's own sunspots.
    """

    def __init__(self, system: System, theta: Array, chosen: tuple[str, Equilibrium] | None = None) -> None:
        self.system, self.theta = system, theta
        found = examine(system, theta)
        self.status, self.degree, self.unit_root, self.omega = found.status, found.degree, found.unit_root, found.omega
        self.equilibrium: Equilibrium | None = None
        self.is_declared = chosen is None and bool(system.sunspots)
        if chosen is not None:
            self.selection, self.equilibrium = chosen
        elif system.sunspots:
            self.require_indeterminate("A model with sunspots")
            self.selection = "lubik_schorfheide" if system.is_mixed else "sunspot"
            self.equilibrium = self._declared_equilibrium()
        elif self.omega is None:
            self.selection = "none"
        else:
            self.selection = "msv" if self.degree else "unique"

    def _declared_equilibrium(self) -> Equilibrium:
        system, cov = self.system, self.system.stacked.at(self.theta).sigma
        if not system.is_mixed:
            return self.family.partition(system.sunspots, cov)
        if self.degree != len(system.sunspots):
            raise SolutionError(
                f"The degree of indeterminacy is {self.degree} at these parameter values, and the model has "
                f"{len(system.sunspots)} in its M. Pass degree={self.degree} to with_sunspots, or change the values."
            )
        if not (solver := Solver(system, self.theta))():
            self.family.check_partition(system.sunspots)
            raise SolutionError("M cannot be centred at these parameter values, which are on an edge. Change them.")
        centring, k = solver.mixed(), len(system.fundamentals)
        return self.family.lubik_schorfheide(centring.centre + self.theta[centring.m], cov[k:, k:])

    @property
    def hints(self) -> list[str]:
        """Under indeterminacy, a note on each exogenous process that is written with a lead, which is a usual cause."""
        found = []
        for form in self.system.equations.forms if self.degree else ():
            own = {key: node for key, node in form.items() if key[0] in self.system.series}
            name, lead = max(own, key=lambda key: key[1])
            if len(own) > 1 and lead > 0 and own[name, lead] == ONE and {series for series, _ in own} == {name}:
                found.append(
                    f"The equation for '{name}' sets only its expectation, which leaves its surprises free and the "
                    f"model indeterminate. An exogenous process is written with a lag: {name} = rho*L.{name}, not "
                    f"F.{name} = rho*{name}."
                )
        return found

    def require_indeterminate(self, what: str) -> None:
        """Refuse `what` unless there are many equilibria."""
        if self.status == DETERMINATE:
            raise SolutionError(
                f"{what} needs indeterminacy, but the model is determinate at these parameter values: its "
                "equilibrium is unique and leaves no room for a sunspot. Move the values into the indeterminacy "
                "region, or use the model's own solution."
            )
        if self.status != INDETERMINATE:
            raise SolutionError(self._why_none())

    def require_omega(self) -> Array:
        """Omega, or an error that says why there is none."""
        if self.omega is None:
            raise SolutionError(self._why_none())
        return self.omega

    def _why_none(self) -> str:
        if self.status == INDETERMINATE:
            return (
                "There is no real minimum-state-variable solution at these parameter values, because the smallest "
                "roots would split a complex pair. Sunspot solutions exist: see solution.equilibrium(M=...) and "
                "model.with_sunspots."
            )
        return "The model has no stable solution at these parameter values. Change them; `eigenvalues` has the roots."

    @cached_property
    def family(self) -> Family:
        """All the equilibria, under indeterminacy."""
        return Family(self.system, self.theta)

    @cached_property
    def solver(self) -> Solver:
        """The unique or the minimal solution, completed."""
        omega, solver = self.require_omega(), Solver(self.system, self.theta, region="unchecked")
        if not solver.adopt(omega):
            raise SolutionError(
                "The solution cannot be completed at these parameter values: a constant meets a forward-looking "
                "unit root, or a disturbance's persistence equals a root of the model. Change the values."
            )
        return solver

    @cached_property
    def state_space(self) -> StateSpace:
        """The equilibrium as a state space."""
        if self.equilibrium is None:
            return self.solver.state_space()
        space = self.family.state_space(self.equilibrium)
        if self.is_declared and self.system.exog and (solver := Solver(self.system, self.theta))():
            # Only the stacked system says how the forecast errors respond to the exogenous columns.
            return replace(solver.state_space(), sampler=space.sampler)
        return space

    def inputs(self, exog: Array) -> Array | None:
        """The inputs of `state_space`, from rows of the exogenous columns."""
        if not self.system.exog:
            return None
        if self.equilibrium is not None and not self.is_declared:
            if exog.any() or any(law.intercept for law in self.system.laws.values()):
                raise SolutionError(
                    "This form does not say how forecast errors respond to the exogenous columns. Use "
                    "model.with_sunspots(names).solve(solution.to_partition(names))."
                )
            return None
        return self.system.input_rows(exog)


def sunspots_at(system: System, theta: Array, regime: int) -> tuple[str, ...]:
    """Those that act in a regime at theta: as many as its degree of indeterminacy, where that is left to decide."""
    if not (system.has_breaks and system.sunspots):
        return system.sunspots
    choices = [option.sunspots for option in system.options if option.regime == regime]
    if len(choices) == 1:
        return choices[0]
    plain, places = system.regime(regime)
    return choices[min(examine(plain, theta[places]).degree, len(choices) - 1)]


def solved_in(system: System, theta: Array, regime: int) -> Solved:
    """One regime, as a model without breaks."""
    own, places = system.regime(regime, sunspots_at(system, theta, regime))
    return Solved(own, theta[places])
