"""One small object of each kind that can be saved. `python tests/specimens.py` writes those that `saved/` lacks.

The files there are never written again: every release must open them, and print what is recorded beside each.
"""

import json
import warnings
from pathlib import Path

import pandas as pd

import nkdet
from nkdet import LREModel, priors
from nkdet.storage.migrations import FORMAT

FOLDER = Path(__file__).parent / "saved"


def specimens():
    model = nkdet.models.cho_moreno(sample=("1985Q1", "1999Q4"))
    ml, gmm, data = model.fit("ml", n_starts=2), model.fit(n_starts=2), model.data
    ar = model.fit("anderson_rubin", equations="pi", instruments=2, n_starts=1, cov_type="hac", bootstrap=39)
    ar.projections()
    found = gmm.robust_confidence_set({"beta": [1.5, 2]}, n_starts=1)
    tiny = LREModel.from_formula("y = {a=0.5}*F.y; half := a/2", data, fixed={"sigma.y": 1})
    chosen = {"a": priors.uniform(0, 3), "sigma.eta_y": priors.inv_gamma1(1, 0.5)}
    probability = tiny.determinacy_probability(chosen, ["y"], particles=50, runs=2, n_jobs=1)
    curve = LREModel.from_formula(
        "pi = w*F.pi + (1 - w)*L.pi + k*y; y = rho*L.y", data, params={"w": 0.4, "k": 0.05, "rho": 0.8}
    )
    gappy = data.mask(data > 9).assign(d=(data.index.year > 1990) * 1.0, note="text")
    dummy = LREModel.from_formula(
        "R = {c=1} + {rho=0.7}*L.R + {b=0}*d + g; g = 0.5*L.g + e",
        gappy,
        shocks=["e"],
        latent=["g"],
        exog=["d"],
        measurement_error=["R"],
        demean=False,
    )
    test = curve.determinacy_test(n_starts=3)
    one = {"rho": priors.beta(0.7, 0.1), "sigma.y": priors.gamma(0.5, 0.3)}
    ar1 = LREModel.from_formula("y = rho*L.y", data.reset_index(drop=True), params=["rho"])
    return {
        "model": nkdet.models.lubik_schorfheide().with_sunspots(form="lubik_schorfheide", centre="psi1"),
        "model_from_dynare": LREModel.from_dynare(Path(__file__).parent / "reference" / "nonlinear" / "labour.mod"),
        "solution": tiny.solve({"a": 2}).equilibrium(M=0.3, sunspot_cov=2),
        "summary": probability.summary(),
        "ml": ml,
        "ml_exact": dummy.fit("ml", n_starts=1, presample=2, cov_type="robust"),
        "cugmm": gmm,
        "gmm": curve.fit("gmm", instruments="L(1/3).pi + L(1/2).y", n_starts=1),
        "anderson_rubin": ar,
        "mode": ar1.fit("mode", priors=one, n_starts=1),
        "bayes": ar1.fit("bayes", priors=one, draws=50, chains=2, n_starts=1, n_jobs=1),
        "projection": ar.projection("delta"),
        "lr_test": ml.lr_test(),
        "t_test": ml.t_test("beta > 1"),
        "determinacy_test": test,
        "compare_regions": test.regions,
        "rolling_determinacy": curve.rolling_determinacy(59, n_starts=2, n_jobs=1),
        "determinacy_map": model.determinacy_map({"beta": [0.5, 2]}),
        "determinacy_probability": probability,
        "prior_summary": ar1.prior_summary(one),
        "identification": model.identification(),
        "robust_confidence_set": found,
        "indeterminacy_indicator": gmm.indeterminacy_indicator(found),
        "bootstrap_lr": ml.bootstrap_lr(3, n_starts=1),
        "break_test": curve.break_test("1992Q3", n_starts=1, bootstrap=0),
        "diagnostics": ml.diagnostics(),
        "monte_carlo": curve.monte_carlo(curve.solve(), 100, reps=3, n_starts=3),
        "var_break_test": nkdet.var_break_test(data, 1, bootstrap=19),
        "var_evidence": nkdet.var_evidence(data),
        "compare": nkdet.compare([ml, gmm]),
        "irf": ml.irf(2),
        "fevd": ml.fevd(None),
        "forecast": ml.forecast(3, conditions={"R": [5]}),
        "get_forecast": ml.get_forecast(2),
        "counterfactual": ml.counterfactual({"beta": 2.5}),
        "moments": ml.moments(),
        "reduced_form": ml.reduced_form(),
        "historical_decomposition": ml.historical_decomposition(),
    }


def numbers(thing):
    """Every number in a summary's tables, by table, row and column."""
    tables = (table.apply(pd.to_numeric, errors="coerce").astype(float) for table in summary_of(thing).tables)
    return {
        f"{number}|{row}|{column}": value
        for number, table in enumerate(tables)
        for column, values in table.head(12).items()
        for row, value in values.dropna().items()
    }


def summary_of(thing):
    return thing.summary() if hasattr(thing, "summary") else thing


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = FOLDER / f"format{FORMAT}"
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / "numbers.json"
    recorded = json.loads(record.read_text()) if record.exists() else {}
    for name, thing in specimens().items():
        if name not in recorded:
            thing.save(folder / f"{name}.nkdet")
            recorded[name] = {"class": type(thing).__name__, "numbers": numbers(thing)}
    record.write_text("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in recorded.items()) + "\n}\n")
