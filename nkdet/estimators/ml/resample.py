"""Bootstrap samples from a fitted model, or from the unrestricted VAR."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.replications.draws import BURN
from nkdet.solution.filtering import var_space
from nkdet.solution.solver import Solver
from nkdet.solution.statespace import StateSpace


@dataclass(frozen=True)
class Resampler:
    """Cho and Moreno (2005, Appendix B): the VAR's residuals, whitened and resampled, drive a reduced form.

    With C and C_u the Cholesky factors of the covariances of the centred residuals e and of the shocks,

        u_t = C_u C⁻¹ e_τ,    τ drawn with replacement

    The wild scheme keeps each of the model's own shocks at its date and multiplies it by a random number of its own. A
    common random sign would leave every square and cross product as it is, and with them all that the covariance
    identifies. So the sizes vary too, by just enough to give a sample variance its sampling error.

    The exogenous columns `exog`, which give the `inputs`, are the same in every sample. So are the values that are
    `missing`, and the periods `kept`, which have residuals.
    """

    space: StateSpace
    whitened: Array
    length: int
    demean: bool
    wild: bool
    exog: Array
    inputs: Array
    kept: Array
    missing: Array

    @classmethod
    def build(cls, likelihood: ConditionalLikelihood, theta: Array | None, wild: bool = False) -> Resampler:
        """For the model at theta, or with None for the unrestricted VAR."""
        system, var, n = likelihood.system, likelihood.var, likelihood.n
        own = likelihood.shocks(theta) if wild and theta is not None else None
        resid = var.resid if own is None else own
        centred = resid - resid.mean(axis=0)
        whitened = np.linalg.solve(np.linalg.cholesky(centred.T @ centred / len(centred)), centred.T).T
        order, demean = system.var_order, system.declaration.demean
        if theta is None:
            coefs = var.slopes[: n * order].reshape(order, n, n).transpose(0, 2, 1)
            inputs = likelihood.var_inputs
            on_inputs = np.zeros((n, inputs.shape[1]))
            on_inputs[:, : len(var.slopes) - n * order] = var.slopes[n * order :].T
            space = var_space(coefs, np.eye(n), var.cov, np.zeros(n), on_inputs if on_inputs.any() else None)
        else:
            solver = Solver(system, theta, region="unchecked")
            solver()
            space, inputs = solver.state_space(), system.input_rows(likelihood.exog)
        return cls(
            space=space,
            whitened=whitened,
            length=len(inputs),
            demean=demean,
            wild=wild,
            exog=likelihood.exog,
            inputs=inputs,
            kept=likelihood.kept,
            missing=np.isnan(likelihood.values[:, :n]),
        )

    def draw(self, rng: np.random.Generator) -> Array:
        """One sample as long as the data, prepared as they were."""
        count = len(self.whitened)
        shocks = self.whitened[rng.integers(count, size=BURN + self.length)]
        if self.wild:
            sign, side = rng.choice([-1.0, 1.0], size=(2, *self.whitened.shape))
            spread = np.sqrt(np.maximum(1 - 1 / np.mean(self.whitened**4, axis=0), 0.0))
            shocks[BURN + self.kept] = self.whitened * sign * np.sqrt(1 + side * spread)
        values = self.space.run(shocks @ self.space.root.T, BURN, self.inputs)[0]
        level = -np.mean(values, axis=0, where=~self.missing) if self.demean else self.space.mean
        return np.hstack([np.where(self.missing, np.nan, values + level), self.exog])
