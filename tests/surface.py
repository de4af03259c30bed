"""The public names and arguments of nkdet. Run this file at a release to pin them in `released_api.json`."""

import inspect
import json
import warnings
from pathlib import Path

import pandas as pd
from models import cho_moreno

import nkdet
from nkdet import LREModel, priors

PINNED = Path(__file__).with_name("released_api.json")


def specimens():
    """One object of each kind that users can reach, under the call that gives it."""
    model = cho_moreno()
    ml, gmm = model.fit("ml", n_starts=1), model.fit(n_starts=1)
    ar = model.fit("anderson_rubin", equations="pi", instruments=2, n_starts=1)
    found = gmm.robust_confidence_set({"beta": [1.5, 2]}, n_starts=1)
    tiny = LREModel.from_formula("y = {a=0.5}*F.y", model.data, fixed={"sigma.y": 1})
    chosen = {"a": priors.uniform(0, 3), "sigma.eta_y": priors.gamma(1, 0.5)}
    probability = tiny.determinacy_probability(chosen, ["y"], draws=50, chains=2, n_jobs=1)
    return {
        "model": model,
        "solve": model.solve(),
        "state_space": model.solve().state_space,
        "summary": model.summary(),
        "ml": ml,
        "cugmm": gmm,
        "anderson_rubin": ar,
        "bayes": probability.determinate,
        "projection": ar.projection("delta", method="closed_form"),
        "lr_test": ml.lr_test(),
        "determinacy_test": gmm.determinacy_test(n_starts=1),
        "determinacy_map": model.determinacy_map({"beta": [0.5, 2]}),
        "determinacy_probability": probability,
        "identification": model.identification(),
        "robust_confidence_set": found,
        "indeterminacy_indicator": gmm.indeterminacy_indicator(found),
        "bootstrap_lr": ml.bootstrap_lr(3, n_starts=1),
        "break_test": gmm.break_test("1990Q3", n_starts=1, bootstrap=0),
        "diagnostics": ml.diagnostics(),
        "monte_carlo": model.monte_carlo(model.solve(), 100, reps=3, n_starts=3),
        "var_break_test": nkdet.var_break_test(model.data, 1),
        "var_evidence": nkdet.var_evidence(model.data),
        "compare": nkdet.compare([ml]),
        "irf": ml.irf(1),
        "fevd": ml.fevd(1),
        "forecast": ml.forecast(1),
        "moments": ml.moments(),
        "historical_decomposition": ml.historical_decomposition(),
    }


def describe(value):
    """A function's arguments as 'name kind default', an exception's bases, and None for anything else."""
    if inspect.isclass(value):
        return {"bases": [base.__name__ for base in value.__mro__]} if issubclass(value, Exception) else None
    if not inspect.isroutine(value):
        return None
    return [
        f"{one.name} {one.kind.name} {'required' if one.default is one.empty else repr(one.default)}"
        for one in inspect.signature(value).parameters.values()
    ]


def options_of(model, method):
    """The options of a fit, which its error for an unknown one lists."""
    try:
        model.fit(method, unknown=None)
    except nkdet.EstimationError as error:
        return str(error).partition("Its options: ")[2].rstrip(".").split(", ")


def surface():
    """Each public name, mapped to its description."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = {f"nkdet.{name}": describe(getattr(nkdet, name)) for name in nkdet.__all__}
        found |= {f"priors.{name}": describe(getattr(priors, name)) for name in priors.__all__}
        found["datasets.load"] = describe(nkdet.datasets.load)
        for label, thing in specimens().items():
            inherited = {*dir(pd.DataFrame), *thing.columns} - {"plot"} if isinstance(thing, pd.DataFrame) else set()
            for name in sorted(name for name in set(dir(thing)) - inherited if not name.startswith("_")):
                is_property = inspect.isdatadescriptor(attribute := inspect.getattr_static(thing, name, None))
                lazy = is_property or type(attribute).__name__ == "cached_property"
                found[f"{label}.{name}"] = None if lazy else describe(getattr(thing, name))
        for method in ("cugmm", "ml", "anderson_rubin", "bayes"):
            found |= {f"fit({method}, {name}=)": None for name in options_of(cho_moreno(), method)}
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(description)}" for name, description in surface().items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
