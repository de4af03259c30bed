"""One small object of each kind that can be saved. `python tests/specimens.py` writes those that `saved/` lacks.

The files there are never written again. Beside them, `figures.json` has what each object showed through its public
attributes and methods before it was saved, by the release that saved it.
"""

import datetime
import inspect
import json
import numbers
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import nkdet
from nkdet import LREModel, priors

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
        "applied": ar1.with_data(ar1.data[:50]).fit("ml", n_starts=1).append(ar1.data[50:]),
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
        "determinacy_share": gmm.determinacy_share(params={"rho": [0.5, 0.8]}, draws=20),
        "determinacy_probability": probability,
        "prior_summary": ar1.prior_summary(one),
        "identification": model.identification(),
        "robust_confidence_set": found,
        "robust_test": gmm.robust_test({"beta": 1.5}, statistic="clr", n_starts=1, bootstrap=19),
        "indeterminacy_indicator": gmm.indeterminacy_indicator(found),
        "bootstrap_lr": ml.bootstrap_lr(3, n_starts=1),
        "break_test": curve.break_test("1992Q3", n_starts=1, bootstrap=0),
        "find_break": ar1.with_data(ar1.data, omit=[20])
        .with_breaks({(5, 9): ["sigma.*"]})
        .find_break("rho", n_starts=1),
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


def frames():
    """Values of types that a careless format would change."""
    times = pd.DatetimeIndex(["2020-03-29 00:30:00.000000001", "2020-10-25 05:00"], tz="Europe/Rome", name="when")
    columns = {
        "kind": pd.Categorical(["b", None], categories=["c", "b"], ordered=True),
        "count": pd.array([1, None], dtype="Int64"),
        "root": [1 + 2j, -0.5j],
        "time": times,
        "band": pd.IntervalIndex.from_breaks([0, 1, 2]),
    }
    scalars = [times[0], pd.Interval(0, 1), pd.NaT, pd.NA, pd.Timedelta(3, "ns"), 1j, np.array([1j])]
    return [pd.DataFrame(columns, index=times), *scalars, datetime.date(2020, 1, 2), datetime.datetime(2020, 1, 2, 3)]


# These have no arguments to give, and are quick.
METHODS = ("conf_int", "cov_params", "solve", "steady_state", "lm_test", "lr_test", "moments", "reduced_form")
METHODS += ("historical_decomposition", "predict", "identification", "projections", "to_dynare", "as_frame")
LATER_COLUMNS = ["effective_f", "effective_f.critical"]  # computed when read, and not in every release
WITH_STEPS = ("irf", "fevd", "forecast")


def _digest(values):
    """The size, the first number, and a sum that depends on where each stands. Text is joined."""
    values = np.asarray(values).ravel()
    if values.dtype.kind == "c":
        values = np.abs(values)
    if values.dtype.kind not in "fiub":
        return " ".join(map(str, values))[:120]
    values = np.nan_to_num(values.astype(float), nan=-7.0, posinf=9.0, neginf=-9.0)
    return [len(values), *(float(f"{one:.9g}") for one in (*values[:1], values @ np.cos(np.arange(len(values)))))]


def figures(thing, path="", depth=2):
    """Everything that an object shows, by the path to it."""
    found = {}
    if isinstance(thing, pd.DataFrame):
        thing = thing.drop(columns=LATER_COLUMNS, errors="ignore") if "f.stat" in thing else thing
        numeric = thing.select_dtypes(["number", "bool"])
        found[f"{path}.labels"] = _digest(
            [*map(str, thing.columns[:6]), *map(str, thing.index[[0, -1]][:2])] if len(thing) else []
        )
        found[path] = _digest(numeric.to_numpy(float))
        if numeric.size < thing.size:
            found[f"{path}.text"] = _digest(thing.select_dtypes(exclude=["number", "bool"]).iloc[:3].map(str))
        names = set(getattr(thing, "_metadata", ()))
    elif isinstance(thing, pd.Series | np.ndarray | numbers.Number | str | pd.Period) or thing is None:
        return {path: _digest(thing)}
    elif isinstance(thing, Mapping | list | tuple):
        items = thing.items() if isinstance(thing, Mapping) else enumerate(thing)
        if all(isinstance(one, str) for one in thing) and not isinstance(thing, Mapping):
            return {path: _digest(list(thing))}
        return {key: value for name, one in items for key, value in figures(one, f"{path}[{name}]", depth).items()}
    else:
        names = {name for name in dir(thing) if name[0] != "_"} if type(thing).__module__.startswith("nkdet") else ()
    for name in sorted(names) if depth else ():
        try:
            value = getattr(thing, name)
            if inspect.isroutine(value):
                if depth < 2 or name not in (*METHODS, *WITH_STEPS):
                    continue
                value = value(2) if name in WITH_STEPS else value()
        except nkdet.NkdetError:
            continue
        found |= figures(value, f"{path}.{name}", depth - 1 if name != "model" else 0)
    return found


def summary_of(thing):
    return thing.summary() if hasattr(thing, "summary") else thing


def record(things, path):
    """Add the figures of those objects that the file lacks."""
    recorded = json.loads(path.read_text()) if path.exists() else {}
    for name, thing in things.items():
        recorded.setdefault(name, {"class": type(thing).__name__, "figures": figures(thing)})
    path.write_text("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in recorded.items()) + "\n}\n")


if __name__ == "__main__":
    from nkdet.storage.migrations import FORMAT

    warnings.simplefilter("ignore")
    folder = FOLDER / f"format{FORMAT}"
    folder.mkdir(parents=True, exist_ok=True)
    new = {name: thing for name, thing in specimens().items() if not (folder / f"{name}.nkdet").exists()}
    record(new, folder / "figures.json")
    for name, thing in new.items():
        thing.save(folder / f"{name}.nkdet")
    if not (folder / "frames.nkdet").exists():
        nkdet.save(frames(), folder / "frames.nkdet")
