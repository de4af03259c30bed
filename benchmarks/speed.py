"""nkdet's speed as a ratio to its peers, all measured in this run, warm and through the public API."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import peers
import smets_wouters
from common import duration, models, oracles, seconds, show, sunspot_models

import nkdet
from nkdet import LREModel

ROWS: list[list[str]] = []


def peer(run: Callable[[], tuple[float, float]], reached: float, tolerance: float) -> float | None:
    """A peer's time, once it is seen to reach our value. None if it is not installed."""
    try:
        time, value = run()
    except peers.Missing as missing:
        print(f"Skipped. {missing}")
        return None
    if not abs(value - reached) <= tolerance:
        raise SystemExit(f"A peer reached {value}, and nkdet {reached}: the times would not be comparable.")
    return time


def alternating(
    ours: Callable[[], Any], theirs: Callable[[], float | None], rounds: int = 9, repeats: int = 101
) -> tuple[float, float | None]:
    """Our time and a peer's from the median round, since a machine's speed drifts between short timings."""
    times = [(seconds(ours, repeats), theirs()) for _ in range(rounds)]
    return sorted(times, key=lambda pair: (pair[1] or 0) / pair[0])[rounds // 2]


def faster(task: str, ours: float, name: str, theirs: float | None, target: float) -> None:
    ratio = (
        ["skipped", "-"]
        if theirs is None
        else [f"{name}, {duration(theirs)}", f"{theirs / ours:,.{int(theirs < 20 * ours)}f} times as fast"]
    )
    met = "-" if theirs is None else "yes" if theirs / ours >= target else "NO"
    ROWS.append([task, duration(ours), *ratio, f"{target:g} times" if target > 1 else "faster", met])


def costs(task: str, ours: float, name: str, theirs: float | None, target: float) -> None:
    """A row for a task that should take at most `target` times as long as the one called `name`."""
    ratio = ["skipped", "-"] if theirs is None else [f"{name}, {duration(theirs)}", f"{ours / theirs:.3g} of those"]
    met = "-" if theirs is None else "yes" if ours <= target * theirs else "NO"
    ROWS.append([task, duration(ours), *ratio, f"{target:g} of those", met])


def within(task: str, ours: float, target: float) -> None:
    ROWS.append([task, duration(ours), "-", "-", f"{target:g} s", "yes" if ours <= target else "NO"])


def single_fit(model: LREModel, method: str, **options: Any) -> tuple[float, Any]:
    def fit() -> Any:
        return model.fit(method, n_starts=1, **options)

    return seconds(fit, 201), fit()


def likelihoods() -> None:
    observed = ["x", "infl", "ffr"]
    sunspot = models.output_partition()
    data = sunspot.solve().simulate(200, seed=0)[observed]
    sunspot = sunspot.with_data(data)
    theirs = oracles.statsmodels_filter(sunspot.solve(), data)
    theirs.tolerance = 1e-19
    ours, time = alternating(
        lambda: sunspot.loglike({"psi1": 0.77}),
        lambda: peer(lambda: (seconds(theirs.loglike, 51), theirs.loglike()), sunspot.loglike(), 1e-5),
    )
    faster("Solve and exact likelihood, sunspot model, T = 200", ours, "statsmodels' filter alone", time, 5)


def medium_scale() -> None:
    model = smets_wouters.model()
    at = model.start_params.to_dict()

    def dynare() -> float | None:
        # Dynare stops updating its gain once that moves by less than 1e-6.
        return peer(lambda: peers.dynare_likelihood(model), model.loglike(), 1e-2)

    def mode() -> Any:
        return model.fit("mode", priors=smets_wouters.PRIORS, n_starts=1)

    ours, theirs = alternating(lambda: model.loglike(at), dynare, 5)
    faster("Smets-Wouters likelihood, T = 230", ours, "Dynare", theirs, 35)
    ours, own = alternating(lambda: model.score(at), lambda: seconds(lambda: model.loglike(at), 101))
    costs("its gradient", ours, "one nkdet likelihood", own, 5)
    if not mode().converged:
        raise SystemExit("The search for the Smets-Wouters mode did not converge.")
    ours, theirs = alternating(mode, dynare, 3, 1)
    costs("its posterior mode, one start", ours, "one Dynare likelihood", theirs, 150)


def sunspot_fits() -> None:
    for name, model in sunspot_models().items():
        time = seconds(functools.partial(model.fit, "ml", n_starts=1))
        ROWS.append([f"{name} with a sunspot, ML, one start", duration(time), "-", "-", "-", "-"])


def main() -> None:
    cm = models.cho_moreno(params=models.CM_PAPER | {"sigma.pi": 0.4585, "sigma.y": 0.3734, "sigma.R": 0.7327})
    ours, ml = single_fit(cm, "ml")
    dynare = peer(lambda: peers.dynare(cm), ml.llf, 1e-4)
    faster("Cho-Moreno ML, one start", ours, "Dynare", dynare, 300)

    cf = models.castelnuovo_fanelli()
    ours, gmm = single_fit(cf, "cugmm")
    faster(
        "Castelnuovo-Fanelli CU-GMM, one start",
        ours,
        "R's gmm",
        peer(lambda: peers.r_gmm(cf), gmm.j_test.stat, 1e-4),
        50,
    )

    data = nkdet.datasets.load("dufour_khalaf_kichian")
    curve = LREModel.from_formula("pi ~ F.pi + L.pi + y", data, demean=False, params={"pi.F1.pi": 0.5, "pi.L1.pi": 0.5})
    lone = functools.partial(curve.fit, "cugmm", n_starts=1, instruments=3, lags=2)
    ours, time = alternating(lone, lambda: peer(lambda: peers.linearmodels_cue(data), lone().j_test.stat, 1e-4))
    faster("Lone-equation CU-GMM, one start", ours, "IVGMMCUE", time, 20)
    likelihoods()
    medium_scale()
    sunspot_fits()

    costs(
        "Default determinacy_test().verdict",
        seconds(lambda: cf.determinacy_test().verdict, 5),
        "one Dynare fit",
        dynare,
        1,
    )
    ours = seconds(lambda: cf.determinacy_test().conclusion, 5)
    costs("Default determinacy_test().conclusion", ours, "one Dynare fit", dynare, 4)
    two, dynare = alternating(
        lambda: ml.bootstrap_lr(1000, power=False, n_jobs=2), lambda: peer(lambda: peers.dynare(cm), ml.llf, 1e-4), 3, 1
    )
    costs("bootstrap_lr(1000, power=False), two workers", two, "one Dynare fit", dynare, 1)
    one, two = (seconds(lambda n=n: ml.bootstrap_lr(3000, power=False, n_jobs=n), 1, warm=False) for n in (1, 2))
    faster("3,000 replications on two workers", two, "one worker", one, 1.7)

    grid, gmm = {"phi_y": np.linspace(0.05, 2, 40), "phi_pi": np.linspace(0.5, 5.5, 101)}, cf.fit()
    within("40 x 101 S-set, two workers", seconds(lambda: gmm.robust_confidence_set(grid, n_jobs=2), 1, warm=False), 30)
    dkk = models.dufour_khalaf_kichian()
    within(
        "Nine Anderson-Rubin projections",
        seconds(lambda: dkk.fit("anderson_rubin", **models.DKK_OPTIONS).conf_int(), 3),
        10,
    )
    show(ROWS, ["task", "nkdet", "peer", "ratio", "target", "met"])


if __name__ == "__main__":
    main()
