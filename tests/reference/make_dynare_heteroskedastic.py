"""Write dynare_heteroskedastic.json: Dynare's likelihoods with a `heteroskedastic_shocks` block.

apt-get install dynare
python tests/reference/make_dynare_heteroskedastic.py

Dynare also runs the file that `to_dynare` writes for each case, and must give the same.
"""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from make_dynare_filter import HERE, loglike

from nkdet import LREModel

CASES = [
    ("var e_g; periods 10:14, 20; values 0.6 (0.1/2);", ""),
    (
        "var e_R; periods 1:8; scales 3; var e_g; periods 5:40; scales 0.5; var e_u; periods 30 31; scales 2, 4;",
        ", presample=3",
    ),
]


def main():
    warnings.simplefilter("ignore")
    source = HERE / "hybrid.mod"
    data = LREModel.from_dynare(source).solve().simulate(40, seed=1)[["y", "infl_obs", "ffr_obs"]].round(3)
    data.iloc[[5, 6, 20], 1] = np.nan
    stored = {"data": data.astype(object).where(data.notna(), None).to_dict("list"), "cases": []}
    for entries, options in CASES:
        block = f"\nheteroskedastic_shocks;\n{entries}\nend;\n"
        text = f"{block}estimation(heteroskedastic_filter{options});\n"
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "case.mod")).write_text(source.read_text() + block)
            theirs = loglike(path, data, f"heteroskedastic_filter{options}")
            path.write_text(source.read_text() + text)
            path.write_text(LREModel.from_dynare(path, data).to_dynare())
            assert abs(loglike(path, data, "order=1") - theirs) < 1e-7
        stored["cases"].append({"text": text, "loglike": theirs})
    (HERE / "dynare_heteroskedastic.json").write_text(json.dumps(stored, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
