"""The determinacy test: Fanelli's verdict at once, and the conclusion when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nkdet.analysis.determinacy.conclusion import Inquiry
from nkdet.analysis.determinacy.fanelli import overidentification, read_levels
from nkdet.analysis.determinacy.results import UNAVAILABLE, DeterminacyTest, FanelliTest
from nkdet.analysis.determinacy.verdict import JointTest
from nkdet.analysis.hypotheses.var_tests import SecondStep
from nkdet.analysis.source import Source
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate, j_test
from nkdet.estimators.gmm.problem import GMMOptions
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.exceptions import (
    ConvergenceWarning,
    DataError,
    EstimationError,
    NkdetError,
    check_count,
    deferred_warnings,
    held_warnings,
    read_options,
    warn,
)
from nkdet.formula.system import System
from nkdet.likelihood.restricted_var import obstacle
from nkdet.likelihood.restrictions import rank_of_restrictions
from nkdet.optimize.hopping import ROUND
from nkdet.replications.parallel import Seed, Streams
from nkdet.replications.tally import digest
from nkdet.storage.codec import stored

DEFAULTS: dict[str, Any] = {"second_step": "cer", "ac_lags": 1, "bootstrap": 0, "region": None, "region_starts": ROUND}


def determinacy_test(
    source: Source,
    alpha: float | tuple[float, float],
    *,
    second_step: str,
    ac_lags: int,
    bootstrap: int,
    region: str | None,
    region_starts: int,
    seed: Seed,
    n_jobs: int | None,
    options: Mapping[str, Any],
) -> DeterminacyTest:
    """Run as much of Fanelli's test as the model allows, and prepare the conclusion."""
    levels, streams = read_levels(alpha), Streams(seed)
    check_count("bootstrap", bootstrap, 0)
    check_count("region_starts", region_starts)
    if bootstrap and 1 / (bootstrap + 1) >= min(levels):
        warn(
            f"With bootstrap={bootstrap} no p-value can fall below {min(levels):g}, so the test cannot "
            "reject. Use 999.",
            ConvergenceWarning,
        )
    joint = JointTest(
        levels=levels,
        step=SecondStep(second_step, ac_lags),
        bootstrap=bootstrap,
        region=region,
        region_starts=region_starts,
        streams=streams,
        n_jobs=n_jobs,
        options=options,
    )
    return _run(source, joint)


def _run(source: Source, joint: JointTest) -> DeterminacyTest:
    levels, streams, bootstrap = joint.levels, joint.streams, joint.bootstrap
    source.system.require_complete()
    source.spec.compile_exact_ahead()
    untestable = _why_no_moments(source)
    breaks = "the model has breaks" * source.system.has_breaks
    if reason := untestable or obstacle(source.system) or breaks or _nothing_to_test(source, joint.step):
        return _without_verdict(source, joint, reason, untestable)
    with deferred_warnings() as pending:
        found = joint.run(source)
    gmm, ml = found.gmm, found.ml
    inquiry = Inquiry(source, gmm, [gmm, ml], "", sum(levels), streams, joint.n_jobs, joint.region_starts)
    facts = gmm.sample_facts | {"Observations": f"{len(gmm.periods)} for GMM, {len(ml.periods)} for ML"}
    facts |= gmm.moment_facts
    if bootstrap:
        facts["Bootstrap"] = f"{bootstrap} replications of each step; {np.isnan(found.draws).sum()} failed"
    return DeterminacyTest(
        _fanelli=FanelliTest(
            verdict=found.word,
            j_test=found.j_test,
            lm_test=found.lm_test,
            gmm=source.publish(gmm),
            ml=source.publish(ml),
            pending=pending,
        ),
        levels=levels,
        draws=pd.DataFrame(found.draws, columns=["j_stat", "lm_stat"]),
        n_failed=int(np.isnan(found.draws).sum()),
        _facts=facts,
        _notes=found.notes,
        _vary=Variations(inquiry, joint, has_verdict=True),
    )


def prepared_test(
    alpha: float | tuple[float, float], seed: Seed, options: Mapping[str, Any]
) -> Callable[[Source], DeterminacyTest]:
    """The test with these of the public method's options, to run on many samples. They are checked at once."""
    rest = dict(options)
    own = {name: rest.pop(name, value) for name, value in DEFAULTS.items()}
    read_levels(alpha)
    SecondStep(own["second_step"], own["ac_lags"])
    check_count("region_starts", own["region_starts"])
    read_options(GMMOptions, {name: value for name, value in rest.items() if name != "n_starts"}, "determinacy_test")
    return partial(determinacy_test, alpha=alpha, seed=Streams(seed).root, n_jobs=1, options=rest, **own)


def _why_no_moments(source: Source) -> str:
    """Why the equations cannot be evaluated on the data, if they cannot."""
    declaration = source.system.declaration
    if declaration.latent:
        return f"the model has latent series ({', '.join(declaration.latent)})"
    if declaration.measurement_error:
        return "the model has measurement error"
    return "the data have gaps" if source.spec.data.has_gaps(source.system.observed, unless_omitted=True) else ""


def _nothing_to_test(source: Source, step: SecondStep) -> str:
    """Why the second step has no degrees of freedom, if it has none."""
    likelihood = source.spec.variant(source.system.unrestricted).conditional
    if step.kind == "ac" or rank_of_restrictions(likelihood, False) > 0:
        return ""
    return f"the model puts no restriction on its VAR({source.system.var_order}); second_step='ac' needs none"


def _without_verdict(source: Source, joint: JointTest, reason: str, untestable: str) -> DeterminacyTest:
    read_options(GMMOptions, {k: v for k, v in joint.options.items() if k != "n_starts"}, "determinacy_test")
    MLOptions(region=joint.region or "any")
    try:
        with deferred_warnings() as pending:
            gmm = None if untestable else source.gmm(joint.streams.root, joint.options)
    except DataError as error:
        if not any(source.system.timeline.eras) or "Too few rows" not in str(error):
            raise
        gmm, untestable = None, "a regime is too short for its instruments"
    if gmm:
        overidentification(gmm.problem)
    others, alpha = [gmm] if gmm else [], sum(joint.levels)
    inquiry = Inquiry(source, gmm, others, untestable, alpha, joint.streams, joint.n_jobs, joint.region_starts)
    note = f"It needs a restricted, finite VAR in complete data, but {reason}."
    unused = [*(joint.options if untestable else ()), *(["bootstrap"] if joint.bootstrap else ())]
    return DeterminacyTest(
        _fanelli=FanelliTest(
            verdict=UNAVAILABLE,
            j_test=j_test(gmm) if gmm else None,
            lm_test=None,
            gmm=source.publish(gmm) if gmm else None,
            ml=None,
            pending=pending,
        ),
        levels=joint.levels,
        draws=pd.DataFrame(np.zeros((0, 2)), columns=["j_stat", "lm_stat"]),
        n_failed=0,
        _facts=gmm.sample_facts | gmm.moment_facts if gmm else {},
        _notes=[note + (f" So these options have no effect: {', '.join(unused)}." if unused else "")],
        _vary=Variations(inquiry, joint, has_verdict=False),
    )


@stored("variations", "inquiry joint has_verdict")
@dataclass(frozen=True)
class Variations:
    """Call for the table of `sensitivity`."""

    inquiry: Inquiry
    joint: JointTest
    has_verdict: bool

    def __call__(self, fixed: Any) -> pd.DataFrame:
        if fixed is None:
            return sensitivity(self.inquiry, self.joint, self.has_verdict)
        return at_other_values(self.inquiry, self.joint, fixed)


def _table(rows: dict[str, dict[str, Any]], troubles: dict[str, list[str]], more: list[str]) -> pd.DataFrame:
    digest(troubles, "variants")
    columns = ["conclusion", "specification_pvalue", *more, "verdict", "j_pvalue", "lm_pvalue"]
    columns[1:1] = dict.fromkeys(name for row in rows.values() for name in row if name.startswith("from "))
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns)
    table.attrs["warnings"] = {label: held for label, held in troubles.items() if held}
    return table


def _other_values(system: System, fixed: Any) -> list[tuple[str, float]]:
    if not hasattr(fixed, "items") or not len(fixed):
        raise EstimationError("`fixed` must map fixed parameters to other values, as in {'kappa': [0.02, 0.2]}.")
    parameters, found = system.parameters, []
    for name, values in fixed.items():
        if parameters.index(name, "fixed") in parameters.free:
            known = ", ".join(system.declaration.fixed) or "none in this model"
            raise EstimationError(f"'{name}' is estimated, not fixed. Choose among: {known}.")
        if not len(listed := np.array(sorted(values) if isinstance(values, set) else values, dtype=object).ravel()):
            raise EstimationError(f"`fixed` gives '{name}' no values. List some, as in [0.02, 0.2].")
        for value in listed:
            parameters.vector({name: value}, "fixed")
            found.append((name, float(value)))
    return found


def at_other_values(inquiry: Inquiry, joint: JointTest, fixed: Any) -> pd.DataFrame:
    """A row for each other value of a fixed parameter, from the test run afresh with the same choices."""
    source, gmm, rows, troubles = inquiry.source, inquiry.gmm, {}, {}
    options = dict(joint.options) if gmm is None else asdict(gmm.options) | dict(joint.options)
    joint, position = replace(joint, bootstrap=0, options=options), source.system.parameters.position
    for name, value in _other_values(source.system, fixed):
        others = {one: held for one, held in source.system.declaration.fixed.items() if position[one] != position[name]}
        label, row = f"{name}={value:.12g}", dict[str, Any](conclusion="failed", verdict="failed")
        with held_warnings() as held:
            try:
                test = _run(source.with_system(source.system.variant(fixed=others | {name: value})), joint)
                steps = {"specification": test.specification, "j": test.j_test, "lm": test.lm_test}
                row = {f"{key}_pvalue": step.pvalue for key, step in steps.items() if step}
                row |= {"conclusion": test.conclusion, "verdict": test.verdict, "stat": test.regions.stat}
                row["reason"] = test.reason
                row |= {f"from {start}": word for start, word in test.by_regime.items() if len(test.by_regime) > 1}
            except NkdetError as error:
                held.append(str(error))
                row["reason"] = str(error)
        rows[label], troubles[label] = row, held
    table = _table(rows, troubles, ["stat"])
    table["reason"] = [row["reason"] for row in rows.values()]
    return table


def sensitivity(inquiry: Inquiry, joint: JointTest, has_verdict: bool) -> pd.DataFrame:
    """A row for the test as it was run, and one for each change of a single choice. No row is bootstrapped."""
    gmm, rows, troubles = inquiry.gmm, {}, {}
    base = {} if gmm is None else asdict(gmm.options) | {"instruments": gmm.options.instruments}
    base |= {name: value for name, value in joint.options.items() if name == "n_starts"}
    with held_warnings():
        usual = inquiry.conclude()
    for label, (changes, kind) in _variations(gmm, joint.step.kind if has_verdict else None).items():
        row: dict[str, Any] = {"conclusion": "failed", "verdict": "failed" if has_verdict else UNAVAILABLE}
        with held_warnings() as held:
            try:
                if has_verdict:
                    step = replace(joint.step, kind=kind or joint.step.kind)
                    other = replace(joint, step=step, bootstrap=0, options=base | changes).run(inquiry.source)
                    row |= {"verdict": other.word, "j_pvalue": other.j_test.pvalue, "lm_pvalue": other.lm_test.pvalue}
                conclusion = usual
                if "instruments" in changes:
                    fit = other.gmm if has_verdict else inquiry.source.gmm(joint.streams.root, base | changes)
                    conclusion = inquiry.conclude(fit)
                test = conclusion.specification
                row |= {"conclusion": conclusion.word, "specification_pvalue": test.pvalue if test else np.nan}
                row |= {
                    f"from {start}": conclusion.by_era[era].word
                    for start, era in inquiry.starts.items()
                    if conclusion.by_era
                }
            except NkdetError as error:
                held.append(str(error))
        rows[label], troubles[label] = row, held
    return _table(rows, troubles, [])


def _variations(gmm: GMMEstimate | None, kind: str | None) -> dict[str, tuple[dict[str, Any], str | None]]:
    """By label, the options of GMM to change and the second step to take. A `kind` of None means no verdict."""
    found: dict[str, tuple[dict[str, Any], str | None]] = {"as run": ({}, None)}
    if gmm is None:
        return found
    options, system = gmm.options, gmm.system
    if kind:
        weights = {"weight='hac'": ("hac", False), "center=True": ("hac", True), "weight='ma'": ("ma", False)}
        for label, (weight, center) in weights.items():
            if (weight, center) != (options.weight, options.center):
                found[label] = ({"weight": weight, "center": center, "kernel": "bartlett", "lags": None}, None)
    usual = max(system.var_order, 2)
    own = usual if options.instruments is None else options.instruments
    found |= {f"instruments={lags}": ({"instruments": lags}, None) for lags in range(usual, usual + 3) if lags != own}
    return found | {f"second_step='{other}'": ({}, other) for other in ("cer", "lr", "ac") if kind and other != kind}
