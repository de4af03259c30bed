"""The samplers against Dynare's, on Lubik and Schorfheide's model after 1982 and on Smets and Wouters'."""

import time
from collections.abc import Callable
from typing import Any

import arviz
import peers
import smets_wouters
from common import duration, models, show

import nkdet


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return task(), time.perf_counter() - began


def main() -> None:
    model = nkdet.models.lubik_schorfheide(sample=("1982Q4", "1997Q4"))
    centred = model.with_sunspots(form="lubik_schorfheide", centre="psi1")
    centred.determinacy_probability(particles=50, runs=2, n_jobs=2)
    fit_time, _ = peers.dynare(models.cho_moreno())
    found, spent = timed(centred.determinacy_probability)
    print(f"{found!r} in {duration(spent)}, which is {spent / fit_time:.1f} Dynare fits of {duration(fit_time)}")

    mode = model.fit("mode")
    draws, spent = peers.dynare_chain(mode.model, mode.params, 10_000)
    # Dynare's one chain uses one core, so it is credited with a second.
    peer = 2 * min(float(arviz.ess(column[None])) for column in draws.T) / spent
    rows = [["Dynare's random walk", duration(spent), f"{peer * spent / 2:.0f}", f"{peer:.1f}", ""]]
    for sampler in ("metropolis", "smc", "hmc"):
        fit, spent = timed(lambda sampler=sampler: model.fit("bayes", sampler=sampler))
        rate = fit.ess.min() / spent
        rows.append([sampler, duration(spent), f"{fit.ess.min():.0f}", f"{rate:.0f}", f"{rate / peer:.0f}"])
    show(rows, ["sampler", "time", "least effective draws", "a second", "ratio"])

    fit, spent = timed(lambda: smets_wouters.model().fit("bayes", sampler="hmc", priors=smets_wouters.PRIORS))
    quality = f"R-hat up to {fit.rhat.max():.3f}, {fit.ess.min():.0f} effective draws"
    print(f"\nSmets-Wouters by HMC: {duration(spent)}, {quality}")


if __name__ == "__main__":
    try:
        main()
    except peers.Missing as missing:
        print(missing)
