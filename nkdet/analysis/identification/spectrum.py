"""A local rank check: do the parameters move the distribution of the observed series independently?"""

from __future__ import annotations

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.formula.system import System
from nkdet.optimize.covariance import Directions, differences, directions, small_steps
from nkdet.optimize.multistart import filled
from nkdet.solution.solver import Solver


def spectral_directions(system: System, theta: Array) -> Directions:
    """The flat directions of the map from the free parameters to the mean and spectral density.

    The density is a rational function, so its values at enough frequencies determine it, and with it every
    autocovariance. The frequencies avoid zero, so a unit root does no harm.

    This is the rank condition of Qu and Tkachenko (2012). With H the transfer function, the density is in proportion to

        H(exp iω) Cov(u) H(exp −iω)′ + Cov(measurement error)
    """
    free, observed = system.parameters.free, [system.series.index(name) for name in system.observed]
    solver = Solver(system, theta, region="unchecked")
    if not solver():
        raise SolutionError(
            "The model has no stable solution at these parameter values, so nothing is identified. Change them."
        )
    order = len(solver.state_space().transition)
    count = min(2 * order + 8, 64)
    waves = np.exp(1j * np.pi * ((np.arange(count) + 0.5) / count) ** 1.5)[:, None, None]

    def spectrum(x: Array) -> tuple[Array, Array] | None:
        solver = Solver(system, filled(theta, free, x), region="unchecked")
        if not solver():
            return None
        space = solver.state_space()
        carried = np.linalg.solve(waves * np.eye(order) - space.transition, space.selection[None].astype(complex))
        transfer = space.impact[observed] + space.design[observed] @ carried
        density = transfer @ space.shock_cov @ transfer.conj().transpose(0, 2, 1) + np.diag(space.noise[observed])
        # Of the deterministic part the data show the stationary series' means, any drift, and the response to inputs.
        means = [] if system.declaration.demean else [np.where(space.stationary, space.mean, 0.0)[observed, None]]
        if system.inputs:
            nothing = np.zeros((order + 2, len(space.shock_cov)))
            on_inputs = np.zeros((len(space.sizes), 1)) if space.on_inputs is None else space.on_inputs
            for column in (on_inputs * [system.units.sizes[name] for name, _ in system.inputs]).T:
                means.append(space.path(nothing, None, np.outer(np.arange(order + 2) == 0, column))[0][:, observed].T)
        return density, np.hstack([np.zeros((len(observed), 0)), *means])

    centre = spectrum(theta[free])
    assert centre is not None
    size = np.sqrt(np.maximum(np.einsum("fii->fi", centre[0]).real, 1e-300))

    def features(x: Array) -> Array | None:
        if (found := spectrum(x)) is None:
            return None
        relative = found[0] / (size[:, :, None] * size[:, None, :])
        mean = (found[1] / size.mean(axis=0)[:, None]).ravel()
        return np.concatenate([relative.real.ravel(), relative.imag.ravel(), mean])

    x, unit = theta[free], system.units.parameters[free]
    return directions(np.nan_to_num(differences(features, x, small_steps(x, unit))), x, unit)
