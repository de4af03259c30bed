"""Choosing between the two likelihoods, and evaluating either."""

from __future__ import annotations

from typing import NamedTuple

from nkdet._typing import Array
from nkdet.exceptions import EstimationError, check_choice
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.solution.diffuse import FilterOptions, Initialization
from nkdet.solution.solver import NO_VALUES, NONE_FREE
from nkdet.storage.codec import stored

Likelihood = ConditionalLikelihood | ExactLikelihood


@stored("likelihood_choice", "kind presample initialization")
class LikelihoodChoice(NamedTuple):
    """Whatever is None is left to the model. A `kind` of None is then the conditional one wherever that applies."""

    kind: str | None = None
    presample: int | None = None
    initialization: Initialization = None

    def over(self, own: LikelihoodChoice) -> LikelihoodChoice:
        """With the model's `own` choices filled in."""
        if self.kind == "conditional":
            return LikelihoodChoice("conditional")
        return own._replace(**{name: value for name, value in self._asdict().items() if value is not None})

    @property
    def filter(self) -> FilterOptions:
        """The options of the exact likelihood."""
        return FilterOptions(self.presample or 0, self.initialization)


def choose_likelihood(
    kind: str | None, presample: int | None = None, initialization: Initialization = None
) -> LikelihoodChoice:
    """Options of the filter call for the exact likelihood."""
    FilterOptions(0 if presample is None else presample, initialization)
    if kind is not None:
        check_choice("likelihood", kind, ("conditional", "exact"))
    if not presample and initialization is None:
        return LikelihoodChoice(kind, presample)
    if kind == "conditional":
        raise EstimationError(
            "`presample` and `initialization` belong to likelihood='exact'. The conditional likelihood starts from "
            "the first observations."
        )
    return LikelihoodChoice("exact", presample, initialization)


def loglike(likelihood: Likelihood, theta: Array, region: str = "any") -> float:
    """The log-likelihood at theta; -inf where the region has no solution."""
    return -likelihood.objective(theta, NONE_FREE, region).value(NO_VALUES)
