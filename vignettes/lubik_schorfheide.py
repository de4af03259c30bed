"""Lubik and Schorfheide's (2004) test for indeterminacy, beside Farmer, Khramov and Nicolò's form of it."""

from __future__ import annotations

from typing import Any

import pandas as pd
from common import options, save, say, show

from nkdet import LREModel, models, priors

SAMPLES = {"pre-Volcker": ("1960Q1", "1979Q2"), "post-1982": ("1982Q4", "1997Q4")}
CENTRED: dict[str, Any] = {"form": "lubik_schorfheide", "centre": "psi1"}
SHOCKS = ["e_R", "e_g", "e_z"]


def cases(sample: tuple[str, str]) -> dict[str, LREModel]:
    """Each paper's model and priors, and then each paper's sunspots on the other's remaining priors."""
    theirs, fkn = models.lubik_schorfheide(sample=sample), models.farmer_khramov_nicolo(sample=sample)
    prior_1 = theirs.with_sunspots(**CENTRED)
    centred, partition = fkn.with_sunspots(**CENTRED), theirs.with_sunspots(["y"])
    centred.priors = prior_1.priors | fkn.priors
    centred.priors = {name: centred.priors[name] for name in centred.param_names}
    partition.priors = theirs.priors | {"sigma.eta_y": priors.inv_gamma(0.4, 0.2)}
    return {
        "Prior 1": prior_1,
        "Prior 2": theirs.with_sunspots(**CENTRED, fixed={f"M.{shock}": 0 for shock in SHOCKS}),
        "FKN": fkn.with_sunspots(["y"]),
        "FKN's priors, centred M": centred,
        "their priors, partition": partition,
    }


def forecast_errors(model: LREModel, draws: pd.DataFrame) -> pd.DataFrame:
    """How far each shock of one standard deviation moves output on impact, at some draws."""
    rows = [model.solve(draw).irf(0).xs("y", axis=1, level="series").iloc[0].to_numpy() for _, draw in draws.iterrows()]
    return pd.DataFrame(rows, columns=[*SHOCKS, "sunspot"]).assign(sunspot=lambda frame: frame["sunspot"].abs())


def prior_draws(model: LREModel, count: int) -> pd.DataFrame:
    """Draws from the priors that lie in the model's region."""
    draws = pd.DataFrame(
        {name: prior.rvs(4 * count, random_state=j) for j, (name, prior) in enumerate(model.priors.items())}
    )
    return draws[(draws["psi1"] < 0.98) & (draws.filter(like="corr.").abs() < 1).all(axis=1)].head(count)


def main() -> None:
    chosen = options(__doc__)
    effort = {"draws": 100, "burn": 100, "chains": 2, "n_starts": 1, "n_jobs": 1} if chosen.quick else {}
    found = {
        (label, case): model.determinacy_probability(**effort)
        for label, sample in SAMPLES.items()
        for case, model in cases(sample).items()
        if not chosen.quick or (label == "post-1982" and case in ("Prior 1", "FKN"))
    }
    rows = {
        key: {
            **{f"log ML, {region}": value for region, value in one.table["log marginal likelihood"].items()},
            "its error": one.table["error of the log"].max(),
            "P(determinate)": one.probability,
            "its error ": one.probability_se,
            "converged": one.converged,
        }
        for key, one in found.items()
    }
    show("The posterior probability of determinacy", pd.DataFrame.from_dict(rows, orient="index"))
    say("""Each log marginal likelihood (ML) is for the prior renormalised over its region, and each error is that of
        the simulation. Prior 1 leaves M free around the value that is continuous at the boundary, and Prior 2 holds
        it there. FKN makes the forecast error of output a shock, with priors on the Cholesky factor. The last two
        rows of a sample swap the papers' sunspots, and keep their other priors.""")

    means = {
        (label, case): one.indeterminate.params
        for (label, case), one in found.items()
        if case in ("Prior 1", "Prior 2")
    }
    means["post-1982", "determinate"] = found["post-1982", "Prior 1"].determinate.params
    show("Posterior means", pd.DataFrame(means).reindex(found["post-1982", "Prior 1"].indeterminate.params.index), 2)
    say("""A response to inflation psi1 below about 1 is indeterminate. Every column but the last is conditional on
        indeterminacy, however improbable that is.""")

    count, impacts = 20 if chosen.quick else 1000, {}
    for case in ("Prior 1", "FKN"):
        fit = found["post-1982", case].indeterminate
        for side, draws in (
            ("prior", prior_draws(fit.model, count)),
            ("posterior", fit.draws.sample(count, random_state=0)),
        ):
            impacts[case, side] = forecast_errors(fit.model, draws).quantile([0.05, 0.5, 0.95]).unstack()
    show("Output's response on impact under indeterminacy, after 1982: quantiles", pd.DataFrame(impacts), 2)
    say("""The two forms span the same equilibria, so only their priors differ, and this table puts those in the same
        terms. Under FKN's prior, the equilibria that fit best have output rise when policy tightens (e_R). Centred
        on continuity with the determinate solution, Prior 1 all but rules that sign out.""")
    save(found["post-1982", "Prior 1"].determinate.plot_density(), chosen.output, "lubik_schorfheide_density")
    say("""Differences. The data are a 2022 vintage. The priors and the centring of M were not checked against the
        paper's own text, and its tables were not at hand, so no figure here stands beside a published one. It
        concludes for indeterminacy before Volcker and for determinacy after 1982.""")


if __name__ == "__main__":
    main()
