"""A Monte Carlo study of the determinacy test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nkdet.analysis.determinacy.determinacy_test import prepared_test
from nkdet.analysis.determinacy.fanelli import overidentification, read_levels, verdict, verdict_inside
from nkdet.analysis.hypotheses.var_tests import SecondStep
from nkdet.analysis.monte_carlo.experiment import Experiment
from nkdet.analysis.monte_carlo.results import MonteCarlo
from nkdet.analysis.rolling.windows import OnOtherData
from nkdet.analysis.source import Source
from nkdet.data.exog_paths import exog_path
from nkdet.data.panel import Panel
from nkdet.estimators.gmm.problem import GMMOptions
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.exceptions import DataError, EstimationError, SolutionError, check_count, read_options
from nkdet.formula.exog import Law
from nkdet.likelihood.restricted_var import obstacle
from nkdet.likelihood.restrictions import require_var
from nkdet.replications import parallel
from nkdet.replications.draws import bootstrap_pvalue
from nkdet.replications.parallel import Seed, Streams
from nkdet.replications.tally import digest, heavy_tails, successful
from nkdet.solution.results import Solution, inputs_of

WORDS = ("determinate", "indeterminate", "misspecified", "inconclusive")


def monte_carlo(
    source: Source,
    solution: Solution,
    nobs: int,
    *,
    reps: int,
    seed: Seed,
    n_jobs: int | None,
    alpha: float | tuple[float, float],
    second_step: str,
    ac_lags: int,
    region: str,
    burn: int,
    n_starts: int,
    warp_speed: bool,
    exog: Any,
    conclusions: bool,
    options: Mapping[str, Any],
) -> MonteCarlo:
    """Fit the model to samples from `solution`, and count the verdicts."""
    system, root = source.system, Streams(seed).root
    if not isinstance(solution, Solution):
        raise SolutionError("`solution` must be what model.solve() or solution.equilibrium() returns.")
    for name, count, least in (("nobs", nobs, 1), ("reps", reps, 1), ("burn", burn, 0), ("n_starts", n_starts, 1)):
        check_count(name, count, least)
    system.check_constants()
    chosen = read_options(GMMOptions, options, "monte_carlo")
    if system.exog and exog is None:
        raise DataError(f"Every sample needs the same {nobs} values of {', '.join(system.exog)}. Pass them as `exog`.")
    given = exog_path(exog, system.exog, pd.RangeIndex(nobs))
    test = prepared_test(alpha, seed, {"second_step": second_step, "ac_lags": ac_lags, **options})
    inputs = inputs_of(solution, dict(zip(system.exog, given.T, strict=True)), nobs)
    if obstacle(system):
        _check_series(solution, system.observed, ())
        samples = (solution.state_space.simulate(nobs, burn, Streams(root)(0, i), inputs)[0] for i in range(reps))
        frames = [pd.DataFrame(np.hstack([one, given]), columns=[*solution.series, *system.exog]) for one in samples]
        panels = [Panel(frame[[*system.observed, *system.exog]]) for frame in frames]
        return _by_conclusions(OnOtherData(source, test, True), panels, solution, read_levels(alpha), n_jobs)
    require_var(system, "The determinacy test")
    if system.exog:
        demean = system.declaration.demean
        laws = {
            name: Law.fit(values, persistence, demean)
            for (name, persistence), values in zip(system.declaration.exog.items(), given.T, strict=True)
        }
        system = system.for_data(system.measured, laws)
    available = [*solution.series, *system.exog]
    design = chosen.design(system, tuple(available))
    _check_series(solution, design.columns, system.exog)
    experiment = Experiment(
        step=SecondStep(second_step, ac_lags),
        region=MLOptions(region=region).region,
        space=solution.state_space,
        picked=[available.index(name) for name in design.columns],
        nobs=nobs,
        burn=burn,
        design=design,
        options=chosen,
        system=system.unrestricted,
        n_starts=n_starts,
        warp_speed=warp_speed,
        streams=Streams(root),
        exog=given,
        inputs=inputs,
    )
    levels = read_levels(alpha)
    draws, tests = _draw(experiment, reps, levels, n_jobs)
    if conclusions:
        panels = [Panel(pd.DataFrame(experiment.sample(number), columns=design.columns)) for number in range(reps)]
        rows = parallel.run(OnOtherData(source, test), panels, n_jobs, "conclusions")
        draws["conclusion"] = [row["conclusion"] for row, _ in rows]
    return _tabulate(experiment, solution, draws, tests, levels)


def _check_series(solution: Solution, names: Sequence[str], exog: Sequence[str]) -> None:
    if missing := [name for name in names if name not in (*solution.series, *exog)]:
        raise DataError(f"The solution has no series {', '.join(missing)}. Give its model the same names as this one.")


def _by_conclusions(
    task: OnOtherData, panels: list[Panel], solution: Solution, levels: tuple[float, float], n_jobs: int | None
) -> MonteCarlo:
    """Without a finite VAR in the data there is no J or LM test, so the study is of the conclusion and its tests."""
    rows, held = zip(*parallel.run(task, panels, n_jobs, "conclusions"), strict=True)
    draws = pd.DataFrame(rows)
    if (done := draws[draws["conclusion"] != "failed"]).empty:
        raise EstimationError(f"The test failed in every sample. In the first: {draws['reason'].iloc[0]}")
    tests = {"determinacy": "pvalue_determinacy", "indeterminacy": "pvalue_indeterminacy"}
    tests |= {"the equations": "specification_pvalue"} if done["specification_pvalue"].notna().any() else {}
    found = done.filter(regex=r"^ml\.").rename(columns=lambda column: column.partition(".")[2])
    found = found[[name for name in found if name in task.source.system.parameters.position]]
    estimates = pd.DataFrame({f"ML {what}": found.agg(what) for what in ("mean", "median", "std")})
    estimates.insert(0, "true", solution.params.reindex(estimates.index))
    note = "The data have no finite VAR, so there is no J or LM test. Estimates are those in the region that fits best."
    return MonteCarlo(
        solution=solution,
        reps=len(draws),
        nobs=len(panels[0].index),
        levels=levels,
        draws=draws,
        rejection_rates=frequencies({name: done[column] < sum(levels) for name, column in tests.items()}),
        verdicts=frequencies({}),
        conclusions=_shares(done["conclusion"], WORDS),
        radius_above_one=frequencies({}),
        estimates=estimates,
        n_failed=len(draws) - len(done),
        _tests=tests,
        _weighting="none",
        _notes=[note, *digest(dict(enumerate(held)), "samples")],
    )


def _draw(
    experiment: Experiment, reps: int, levels: tuple[float, float], n_jobs: int | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row a sample, and the column that holds each test's p-value."""
    step, columns = experiment.step, experiment.columns
    problem, likelihood = experiment.prepare(0)
    _ = likelihood.var  # too short a sample is refused here, and not counted as a failure of each replication
    df = {"j": overidentification(problem), "lm": step.df(likelihood), "ac": SecondStep("ac", step.lags).df(likelihood)}
    draws = pd.DataFrame(parallel.table(experiment, reps, len(columns), n_jobs, "Monte Carlo"), columns=columns)
    pvalues = {
        f"{name}_pvalue": special.chdtrc(count, draws[f"{name}_stat"].clip(lower=0)) for name, count in df.items()
    }
    tests = {"J": "j_pvalue", step.name: "lm_pvalue", "LM-AC": "ac_pvalue"}
    if experiment.warp_speed:
        for name, label in (("j", "J"), ("lm", step.name)):
            column = tests[f"{label}, bootstrapped"] = f"{name}_bootstrap_pvalue"
            pvalues[column] = bootstrap_pvalue(draws[f"{name}_stat"].to_numpy(), draws[f"{name}_star"].to_numpy())
    else:
        draws = draws.drop(columns=["j_star", "lm_star"])
    verdicts = [verdict(j, lm, levels) for j, lm in zip(pvalues["j_pvalue"], pvalues["lm_pvalue"], strict=True)]
    for i in np.flatnonzero(draws["radius_ml"] > 1):
        if verdicts[i] == "determinate":
            inside = float(special.chdtrc(df["lm"], np.maximum(draws["inside_stat"][i], 0.0)))
            verdicts[i] = verdict_inside(inside, levels[1], draws["inside_edge"][i] == 1)
    draws = draws.drop(columns=["inside_stat", "inside_edge"])
    return pd.DataFrame(pvalues).assign(verdict=verdicts).join(draws), tests


def _tabulate(
    experiment: Experiment, solution: Solution, draws: pd.DataFrame, tests: dict[str, str], levels: tuple[float, float]
) -> MonteCarlo:
    _, notes = successful((draws["j_pvalue"] + draws["lm_pvalue"]).to_numpy(), "of the test")
    for column in draws.filter(regex="_star$"):
        notes += successful(draws[column].to_numpy(), f"of the bootstrap ({column})")[1]
    done = draws[draws["verdict"] != "failed"]
    rejections = {name: done[column] < sum(levels) for name, column in tests.items()}
    for name in dict.fromkeys((experiment.step.name, "LM-AC")):
        rejections[f"J then {name}"] = (done["j_pvalue"] < levels[0]) | (done[tests[name]] < levels[1])
    by_method = {
        name: done.filter(regex=rf"^{name.lower()}\.").rename(columns=lambda column: column.partition(".")[2])
        for name in ("GMM", "ML")
    }
    estimates = pd.DataFrame(
        {f"{name} {what}": found.agg(what) for name, found in by_method.items() for what in ("mean", "median", "std")},
        index=by_method["ML"].columns,
    )
    estimates.insert(0, "true", solution.params.reindex(estimates.index))
    options = experiment.options
    return MonteCarlo(
        solution=solution,
        reps=len(draws),
        nobs=experiment.nobs,
        levels=levels,
        draws=draws,
        rejection_rates=frequencies(rejections),
        verdicts=_shares(done["verdict"], WORDS[:3]),
        conclusions=_shares(draws["conclusion"], WORDS) if "conclusion" in draws else None,
        radius_above_one=frequencies({name: done[f"radius_{name.lower()}"] > 1 for name in ("GMM", "ML")}),
        estimates=estimates,
        n_failed=len(draws) - len(done),
        _tests=tests,
        _weighting="parametric MA" if options.weight == "ma" else f"HAC, {options.kernel}",
        _notes=notes + heavy_tails(done.filter(regex=r"^(gmm|ml)\.")),
    )


def _shares(words: pd.Series, always: tuple[str, ...]) -> pd.DataFrame:
    return frequencies({word: words == word for word in dict.fromkeys([*always, *words])})


def frequencies(events: dict[str, pd.Series]) -> pd.DataFrame:
    """How often each event happened, with its Monte Carlo error."""
    shares = pd.Series({name: seen.mean() for name, seen in events.items()}, dtype=float)
    counts = pd.Series({name: len(seen) for name, seen in events.items()})
    return pd.DataFrame({"frequency": shares, "std err": np.sqrt(shares * (1 - shares) / counts)})
