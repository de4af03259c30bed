"""The methods of a model that solve it at given parameters."""

from __future__ import annotations

from typing import Any

import pandas as pd

from nkdet.analysis.dynamics.regimes import simulate
from nkdet.estimators.specification import Specification
from nkdet.exceptions import SolutionWarning, warn
from nkdet.formula.system import System
from nkdet.model.criteria import Values
from nkdet.replications.parallel import Seed
from nkdet.solution.results import Solution
from nkdet.solution.solved import solved_in


class Solving:
    """Part of `LREModel`."""

    _spec: Specification
    _system: System

    def solve(self, params: Values | None = None, *, at: Any = None) -> Solution:
        """Solve the model, and say whether it is determinate.

        Parameters
        ----------
        params
            Values in place of the start values, or of a Dynare file's calibration.
        at
            With breaks, a period of the regime to solve: by default the last.

        Returns
        -------
        Solution
            With the `status`, the roots, the reduced form, `irf` and `simulate`.

        Notes
        -----
        In the notation of `LREModel`, the unique or minimum-state-variable solution is

            X_t = Ω X_{t-1} + G ω_t
            Γf Ω² − Γ0 Ω + Γb = 0,    (Γ0 − Γf Ω) G − Γf G R = I

        where Ω takes the roots of smallest modulus. It is determinate if Ω is stable and S = (Γ0 − Γf Ω)⁻¹ Γf has a
        spectral radius below 1. The status follows Sims's (2002) conditions for existence and uniqueness.

        Examples
        --------
        >>> model.solve().status, model.solve({"phi_pi": 0.6}).status
        ('determinate', 'indeterminate')
        """
        solved = solved_in(self._system, self._system.parameters.calibrated(params), self._spec.regime_at(at))
        for hint in solved.hints:
            warn(hint, SolutionWarning)
        if solved.unit_root:
            warn("The model has a unit root at these parameter values. It counts as stable.", SolutionWarning)
        return Solution(solved)

    def simulate(
        self,
        nobs: int | None = None,
        params: Values | None = None,
        *,
        start: Any = None,
        seed: Seed = None,
        burn: int = 100,
        exog: Any = None,
        shocks: Any = None,
        initial: Any = None,
    ) -> pd.DataFrame:
        """A Gaussian sample that crosses the model's breaks. It and `initial` include any means taken from the data.

        Parameters
        ----------
        nobs, start
            The number of periods and the first of them: by default those of the data. Without data `nobs` is needed,
            and the sample starts at row 0.
        params
            As in `solve`.
        seed, burn, exog, shocks, initial
            As in `Solution.simulate`, but the exogenous columns are by default the data's.

        Returns
        -------
        DataFrame
            The series, then the exogenous columns.
        """
        return simulate(
            self._spec,
            self._system.parameters.calibrated(params),
            nobs,
            start=start,
            seed=seed,
            burn=burn,
            exog=exog,
            shocks=shocks,
            initial=initial,
        )

    def steady_state(self, params: Values | None = None, *, at: Any = None) -> pd.Series:
        """The steady state, in levels. For linear equations it is the mean.

        Parameters
        ----------
        params, at
            As in `solve`.

        Returns
        -------
        Series
            A value for each series.

        Examples
        --------
        >>> solow = LREModel.from_formula("k = s*L.k^0.5 + 0.9*L.k", params={"s": 0.2}, linearize="log")
        >>> solow.steady_state({"s": 0.3}).round(6).to_dict()
        {'k': 9.0}
        """
        system, places = self._system.regime(self._spec.regime_at(at))
        found = system.steady_state(self._system.parameters.calibrated(params)[places])
        return (pd.Series(found) if found else self.solve(params, at=at).mean).rename("steady_state")
