"""A solved model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.exog_paths import exog_path
from nkdet.data.panel import Panel
from nkdet.exceptions import DataError, SolutionError, check_count
from nkdet.formula.declaration import read_names
from nkdet.formula.system import System, belongs_to, sunspot_names, sunspot_shock
from nkdet.replications.parallel import Seed, Streams
from nkdet.report.output import Names, by_shock
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.solution.blocks import finite_roots
from nkdet.solution.diffuse import FilterOptions, Initialization, start_cov
from nkdet.solution.filtering import smooth
from nkdet.solution.shocks import covariance_values
from nkdet.solution.solved import Solved
from nkdet.solution.solver import Solver, layout
from nkdet.solution.starting import earlier_exog, given_shocks, read_initial, start_state
from nkdet.solution.statespace import StateSpace, lower_root
from nkdet.solution.status import spectral_radius
from nkdet.solution.sunspots import Equilibrium
from nkdet.solution.tables import (
    ImpulseResponses,
    Moments,
    VarianceDecomposition,
    correlation_notes,
    moments_table,
    summed_series,
    trend_notes,
)
from nkdet.storage.codec import Parts, stored

_SELECTIONS = {
    "unique": "the unique stable solution",
    "msv": "the minimum-state-variable (forward) solution, one of many stable solutions",
    "sunspot": "the equilibrium that the sunspot shocks select (Farmer, Khramov and Nicolo)",
    "kappa": "a member of Fanelli's kappa family",
    "lubik_schorfheide": "an equilibrium in Lubik and Schorfheide's form",
    "none": "none",
}


@stored("solution")
class Solution(Reportable):
    """The roots of a model at some parameter values, and one of its equilibria.

    Attributes
    ----------
    status
        "determinate", "indeterminate" or "no_stable_solution".
    degree
        The degree of indeterminacy.
    selection
        Which equilibrium this is: "unique", "msv", "sunspot", "kappa", "lubik_schorfheide", or "none".
    unit_root
        Whether a root is within 1e-6 of the unit circle. Such a root counts as stable.
    """

    def __init__(self, solved: Solved) -> None:
        self._solved, self._system, self._theta = solved, solved.system, solved.theta
        self.status, self.degree, self.selection = solved.status, solved.degree, solved.selection
        self.unit_root = solved.unit_root

    @property
    def state_space(self) -> StateSpace:
        """The arrays of s_t = transition s_{t-1} + selection u_t and x_t = mean + design s_{t-1} + impact u_t."""
        return self._solved.state_space

    @property
    def series(self) -> list[str]:
        """The names of the series, latent ones included."""
        return list(self._system.series)

    @property
    def shocks(self) -> list[str]:
        """The names of the shocks, sunspots last."""
        if self._solved.equilibrium is None or self._solved.is_declared:
            return list(self._system.shocks)
        return [*self._system.fundamentals, *self._sunspot_names[: self._solved.equilibrium.on_sunspots.shape[1]]]

    @property
    def _sunspot_names(self) -> list[str]:
        return list(sunspot_names(self.degree))

    @property
    def params(self) -> pd.Series:
        """The values of all parameters, fixed ones included."""
        return pd.Series(self._theta.copy(), index=list(self._system.parameters.names))

    @cached_property
    def eigenvalues(self) -> Array:
        """The finite, non-zero roots of the equations, by modulus."""
        return finite_roots(self._system.fundamental.at(self._theta))

    @cached_property
    def spectral_radius(self) -> float:
        """The spectral radius of S = (Gamma0 - GammaF Omega)^-1 GammaF, which is below 1 under determinacy."""
        return spectral_radius(self._system, self._theta)

    @property
    def coefs(self) -> Array:
        """The p x n x n coefficients of the solution as a VAR."""
        if self._solved.equilibrium is not None:
            raise SolutionError("This equilibrium is a VARMA, not a finite VAR. Use `state_space` or `irf` instead.")
        return self._solved.solver.var_form()[0]

    @property
    def impact(self) -> pd.DataFrame:
        """The response of each series (rows) to a shock of size 1 (columns), in the period it strikes."""
        return pd.DataFrame(self.state_space.impact.copy(), index=self.series, columns=self.shocks)

    @property
    def shock_cov(self) -> pd.DataFrame:
        """The covariance of the shocks."""
        return pd.DataFrame(self.state_space.shock_cov.copy(), index=self.shocks, columns=self.shocks)

    @property
    def mean(self) -> pd.Series:
        """The mean of each series, with any exogenous columns at zero. NaN for a series with a unit root."""
        space = self.state_space
        return pd.Series(np.where(space.stationary, space.mean + 0.0, np.nan), index=self.series, name="mean")

    def _notes(self, orthogonalized: bool | None = None) -> list[str]:
        notes = [f"This is {_SELECTIONS[self.selection]}."] if self.degree and self.selection != "none" else []
        if self.unit_root:
            notes.append("There is a unit root. It counts as stable, so the status is on a knife edge.")
        if orthogonalized is not None:
            notes += correlation_notes(self.state_space, self.shocks, orthogonalized)
        return notes + self._solved.hints

    @property
    def _bytes_a_period(self) -> int:
        """What a table by shock and series takes for each of its rows, with the copies that it is made through."""
        return 300 + 32 * len(self.shocks) * len(self.series)

    def irf(self, steps: int = 20, *, orthogonalize: bool = True, cumulative: bool | Names = False) -> ImpulseResponses:
        """Responses to shocks of one standard deviation.

        Parameters
        ----------
        steps
            The last horizon. Horizon 0 is the period of impact.
        orthogonalize
            Orthogonalise correlated shocks by the Cholesky factor in their declared order, as in Dynare. False takes
            each as it is.
        cumulative
            Sum the responses over the horizon: True for every series, or the names of some.

        Returns
        -------
        ImpulseResponses
            Horizons as rows and (shock, series) columns, with `plot()`.
        """
        check_count("steps", steps, 0, self._bytes_a_period)
        horizons = pd.RangeIndex(steps + 1, name="horizon")
        summed = summed_series(cumulative, self.series)
        frame = by_shock(self.state_space.responses(steps, orthogonalize, summed), horizons, self.shocks, self.series)
        title, notes = (
            "Cumulative impulse responses" if summed.all() else "Impulse responses",
            self._notes(orthogonalize),
        )
        names = np.array(self.series)[summed].tolist()
        if names and not summed.all():
            notes.append(f"Those of {', '.join(names)} are cumulative.")
        return ImpulseResponses(frame).described(title, notes=notes, observed=self._system.observed, cumulative=names)

    def fevd(self, steps: int | float | None = 20, *, orthogonalize: bool = True) -> VarianceDecomposition:
        """Each shock's share of the forecast error variance.

        Parameters
        ----------
        steps
            The last horizon. Horizon 1 is the period of impact. None gives the shares of the unconditional variance.
        orthogonalize
            As in `irf`. If False, each shock has its own variance, and "covariance" the rest, which may be negative.

        Returns
        -------
        VarianceDecomposition
            Horizons as rows and (shock, series) columns, with `plot()`.
        """
        space, count, horizons = self.state_space, None, pd.Index([math.inf], name="horizon")
        if steps is not None and steps != math.inf:
            check_count("steps", steps, 1, self._bytes_a_period)
            count, horizons = int(steps), pd.RangeIndex(1, int(steps) + 1, name="horizon")
        shares = space.variance_shares(count, orthogonalize)
        frame = by_shock(shares, horizons, [*self.shocks, "covariance"][: shares.shape[1]], self.series)
        notes = self._notes(orthogonalize) + (trend_notes(space, self.series) if count is None else [])
        if noisy := [name for name, variance in zip(self.series, space.noise, strict=True) if variance > 0]:
            own = space.variances(count)[[0, -1]]
            shares = pd.DataFrame(space.noise / (own + space.noise + 1e-300), columns=self.series)[noisy]
            when = ["in the long run"] if count is None else [f"at horizon {step}" for step in sorted({1, count})]
            parts = [
                f"{', '.join(f'{share:.1%} of {name}' for name, share in row.items())} {words}"
                for words, (_, row) in zip(when, shares.iterrows(), strict=False)
            ]
            notes.append(f"These shares leave out measurement error. As observed, it is {', and '.join(parts)}.")
        return VarianceDecomposition(frame).described(
            "Variance decomposition", notes=notes, observed=self._system.observed
        )

    def moments(self, lags: int = 4) -> Moments:
        """Each series' mean, standard deviation, autocorrelations and correlations. NaN if it has a unit root.

        Parameters
        ----------
        lags
            The longest lag of the autocorrelations.

        Returns
        -------
        Moments
            A row a series, with `plot()`.
        """
        check_count("lags", lags, 0, 2000 + 40 * len(self.series) ** 2)
        table = moments_table(self.mean.to_numpy(), self.state_space.autocovariances(lags), self.series)
        return Moments(table).described(
            "Moments of the model",
            notes=self._notes() + trend_notes(self.state_space, self.series),
            observed=self._system.observed,
        )

    def simulate(
        self,
        nobs: int,
        *,
        seed: Seed = None,
        burn: int = 100,
        details: bool = False,
        exog: Any = None,
        shocks: Any = None,
        initial: Any = None,
    ) -> pd.DataFrame:
        """A Gaussian sample from this equilibrium.

        Parameters
        ----------
        nobs
            The number of periods.
        seed
            Seeds the shocks. By default each call draws afresh.
        burn
            The periods that are dropped first. They start from the mean, or from zero along a unit root.
        details
            Add columns for each shock (`shock.y`) and each expectation (`F1.y`).
        exog
            The exogenous columns, as a frame or a mapping from each name to its `nobs` values. By default zero.
        shocks
            The same for the innovations, in their own units. Those left out are zero, and so is measurement error.
        initial
            Series or exogenous columns mapped to their value in the period before the first, or to several with the
            oldest first. A persistent disturbance is `disturbance.y`. Whatever is left out starts at rest; or, given
            more values than the equations' lags need, at what those reveal of it. With `shocks` or `initial` there is
            no burn-in.

        Returns
        -------
        DataFrame
            The series, then the exogenous columns.
        """
        check_count("nobs", nobs, 1, 40 * len(self.state_space.sizes))
        check_count("burn", burn, 0, 40 * len(self.state_space.sizes))
        given = exog_path(exog, self._system.exog, pd.RangeIndex(nobs))
        values = read_initial(self._system, initial)
        earlier = earlier_exog(self._system, given[:0], given[0], values)
        every = self._solved.inputs(np.vstack([earlier, given]))
        inputs, opening = (None, None) if every is None else (every[len(earlier) :], every[: len(earlier) + 1])
        foreseen = None if inputs is None else inputs @ self._system.stacked.carry.T
        space, start = self.state_space, None
        if initial is not None and self._solved.equilibrium is not None:
            if not self._solved.is_declared or not (solver := Solver(self._system, self._theta))():
                raise SolutionError("In this form the states have no names, so `initial` has no meaning. Drop it.")
            space = solver.state_space()
        if shocks is not None or initial is not None:
            start, burn = start_state(self._system, space, opening, values), 0
        shocks = None if shocks is None else given_shocks(shocks, self.shocks, pd.RangeIndex(nobs))
        series, shocks, expected = space.simulate(nobs, burn, Streams(seed)(), inputs, foreseen, shocks, start)
        names = [*self.series, *self._system.exog]
        if not details:
            return pd.DataFrame(np.hstack([series, given]), columns=names)
        names += [*(f"shock.{name}" for name in self.shocks), *(f"F1.{name}" for name in self.series)]
        return pd.DataFrame(np.hstack([series, given, shocks, expected]), columns=names)

    def loglike(self, data: pd.DataFrame, *, presample: int = 0, initialization: Initialization = None) -> float:
        """The exact log-likelihood of this equilibrium.

        Parameters
        ----------
        data
            Its columns that are observed series or exogenous are taken as they are, not demeaned.
        presample, initialization
            As in `LREModel.loglike`.

        Returns
        -------
        float
            The sum over the periods.
        """
        FilterOptions(presample, initialization)
        panel, system = Panel(data), self._system
        names = [name for name in system.observed if name in panel.columns]
        if not names:
            raise DataError(f"The data have none of the observed series ({', '.join(system.observed)}).")
        if missing := [name for name in system.exog if name not in panel.columns]:
            raise DataError(f"The data have no column '{missing[0]}', which is exogenous. Add it.")
        sample, space, solved = panel.sample(names, False, ragged=True), self.state_space, self._solved
        if presample >= len(sample.index):
            raise DataError(f"presample={presample} leaves none of the {len(sample.index)} periods. Make it smaller.")
        first_cov = start_cov(layout(system, tuple(names)).rows, initialization)
        if initialization not in (None, "stationary") and solved.equilibrium is not None:
            # Such a start depends on what the states are, so they must be those of the model's own likelihood.
            if not solved.is_declared or not (solver := Solver(system, self._theta))():
                raise SolutionError(
                    "In this form the states have no names, so `initialization` has no meaning. Drop it."
                )
            space = solver.state_space()
        smoothed = smooth(
            space,
            [self.series.index(name) for name in names],
            sample.values,
            inputs=self._solved.inputs(panel.over(sample.index, system.exog, False).values),
            initialization=initialization,
            start_cov=first_cov,
        )
        return float(smoothed.loglikes[presample:].sum())

    def _matrix(self, name: str, value: Any, columns: Sequence[str] | None = None) -> Array:
        """An option as a matrix with a row for each degree. Without `columns`, a number scales the identity."""
        shape = (self.degree, self.degree if columns is None else len(columns))
        if columns is not None and isinstance(value, pd.DataFrame | pd.Series | dict):
            value = pd.DataFrame(value if isinstance(value, pd.DataFrame) else [value]).reindex(columns=columns)
        matrix = np.asarray(value, dtype=float)
        if matrix.ndim == 0:
            matrix = matrix * (np.eye(self.degree) if columns is None else np.ones(shape))
        if np.atleast_2d(matrix).shape != shape or not np.isfinite(matrix).all():
            over = "" if columns is None else f" and a column for each of {', '.join(columns)}"
            raise SolutionError(
                f"`{name}` must be a finite {shape[0]} x {shape[1]} matrix, with a row for each degree of "
                f"indeterminacy{over}."
            )
        return np.atleast_2d(matrix)

    def equilibrium(self, *, kappa: Any = None, M: Any = None, sunspot_cov: Any = None) -> Solution:
        """Another equilibrium of an indeterminate model.

        Parameters
        ----------
        kappa
            Fanelli's degree x degree matrix, or a number that scales the identity. 1 gives the
            minimum-state-variable solution.
        M
            Lubik and Schorfheide's degree x shocks matrix. It is 0 if neither `kappa` nor `M` is given.
        sunspot_cov
            The covariance of the sunspots, which are independent of the shocks; a number is each one's
            variance. None leaves them out.

        Returns
        -------
        Solution
            At the same parameters, with that equilibrium.

        Notes
        -----
        Lubik and Schorfheide (2004) solve Ψ2 z_t + Π2 η_t = 0, with Π2 = U [D 0] [V1 V2]′ and sunspots ζ_t, by

            η_t = (−V1 D⁻¹ U′ Ψ2 + V2 M) z_t + V2 ζ_t

        Here the forecast errors η_t are in the order of the series, and V2 is in echelon form with each column's first
        non-zero entry positive.

        Fanelli (2010) starts from the minimum-state-variable VAR(2), with coefficients Φ1 and Φ2. Let Θ = Γ0 + R Γf −
        Γf Φ1, and Θ⁻¹ Γf = P diag(Λ1, Λ2) P⁻¹ with Λ2 unstable. Without sunspots,

            (I − N L)(I − Φ1 L − Φ2 L²) X_t = (M − N L) M⁻¹ V M Θ⁻¹ u_t

        where N = P diag(0, Λ2⁻¹) P⁻¹, his M = P diag(I, κ) P⁻¹ and V = (I − M Θ⁻¹ R Γf)⁻¹.
        """
        self._solved.require_indeterminate("Choosing an equilibrium")
        if kappa is not None and M is not None:
            raise SolutionError("`kappa` and `M` are two ways to choose one equilibrium. Give only one.")
        cov = None if sunspot_cov is None else self._matrix("sunspot_cov", sunspot_cov)
        if cov is not None:
            lower_root(cov)
        family = self._solved.family
        if kappa is None:
            m = self._matrix("M", 0.0 if M is None else M, self._system.fundamentals)
            chosen = "lubik_schorfheide", family.lubik_schorfheide(m, cov)
        else:
            chosen = "kappa", family.fanelli(self._solved.require_omega(), self._matrix("kappa", kappa), cov)
        return Solution(Solved(self._system, self._theta, chosen))

    def _own_equilibrium(self) -> Equilibrium:
        solved = self._solved
        solved.require_indeterminate("Converting an equilibrium")
        return solved.equilibrium or solved.family.fanelli(solved.require_omega(), np.eye(self.degree), None)

    def to_lubik_schorfheide(self) -> dict[str, pd.DataFrame]:
        """This equilibrium in Lubik and Schorfheide's form.

        Returns
        -------
        dict
            The arguments `M` and `sunspot_cov` of `equilibrium`, as frames.

        Notes
        -----
        The map is that of Farmer, Khramov and Nicolò (2013):

            M = V2′ E[η z′] E[z z′]⁻¹,    ζ_t = V2′ η_t − M z_t
        """
        (m, cov), rows = self._own_equilibrium().canonical, self._sunspot_names
        return {
            "M": pd.DataFrame(m, index=rows, columns=list(self._system.fundamentals)),
            "sunspot_cov": pd.DataFrame(cov, index=rows, columns=rows),
        }

    def to_partition(self, sunspots: Sequence[str] | str) -> pd.Series:
        """This equilibrium in Farmer, Khramov and Nicolò's form.

        Parameters
        ----------
        sunspots
            As in `LREModel.with_sunspots`.

        Returns
        -------
        Series
            The parameters at which `model.with_sunspots(sunspots)` has this equilibrium.
        """
        forecasts, system = read_names("sunspots", sunspots), self._system
        cov = self._solved.family.partition_cov(self._own_equilibrium(), forecasts)
        added = tuple(map(sunspot_shock, forecasts))
        values = covariance_values((*system.fundamentals, *added), cov, system.declaration.error_cov == "cholesky")
        dropped = system.sunspot_parameters(system.sunspot_shocks)
        kept = {name: value for name, value in self.params.items() if name not in dropped}
        return pd.Series(kept | {name: value for name, value in values.items() if belongs_to(name, added)})

    def summary(self) -> Summary:
        """The status, the roots and the reduced form.

        Returns
        -------
        Summary
            To print, or to export.
        """
        facts = {
            "Status": self.status.replace("_", " "),
            "Degree of indeterminacy": self.degree,
            "Spectral radius of S": self.spectral_radius,
            "Equilibrium": _SELECTIONS[self.selection],
        }
        roots = self.eigenvalues
        parts = {"real": roots.real, "imaginary": roots.imag, "modulus": np.abs(roots)}
        tables, notes = {"Roots": pd.DataFrame(parts, index=range(1, len(roots) + 1))}, self._notes()
        try:
            tables["Impact of a shock of size 1"] = self.impact.round(14)
            if self._solved.equilibrium is None and not self._system.shock_lags:
                for lag, block in enumerate(self.coefs.round(14), 1):
                    tables[f"Coefficients on lag {lag}"] = pd.DataFrame(
                        block, index=self.series, columns=[f"L{lag}.{name}" for name in self.series]
                    )
            if self.mean.fillna(0).any():
                tables["Mean"] = self.mean.to_frame()
        except SolutionError as error:
            notes.append(str(error))
        return Summary("Solution", facts, tables, notes)

    def __repr__(self) -> str:
        degree = f" of degree {self.degree}" if self.degree else ""
        flag = ", unit root" if self.unit_root else ""
        return (
            f"<Solution: {self.status}{degree}, selection={self.selection!r}, spectral radius "
            f"{self.spectral_radius:.4f}{flag}>"
        )

    def __parts__(self) -> Parts:
        solved = self._solved
        chosen = None if solved.equilibrium is None or solved.is_declared else (solved.selection, solved.equilibrium)
        return {"system": solved.system, "theta": solved.theta, "chosen": chosen}

    @classmethod
    def __from_parts__(cls, system: System, theta: Array, chosen: tuple[str, Equilibrium] | None) -> Solution:
        return cls(Solved(system, theta, chosen))


def inputs_of(solution: Solution, columns: Mapping[str, Array], nobs: int) -> Array | None:
    """The inputs of a solution's state space, from whichever of some columns are exogenous in it."""
    solved = solution._solved  # noqa: SLF001
    own = {name: columns[name] for name in solved.system.exog if name in columns}
    return solved.inputs(exog_path(own or None, solved.system.exog, pd.RangeIndex(nobs)))
