"""Draw the figures in `figures/` again, by running the pages that show them."""

import contextlib
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import matplotlib

import nkdet

DOCS = Path(__file__).resolve().parent


def main() -> None:
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", nkdet.ConvergenceWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copy(DOCS / "fredgraph.csv", scratch)
        for page in ("tutorial.md", "gallery.md"):
            exec("\n".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)), {})
        nkdet.models.castelnuovo_fanelli().rolling_determinacy(80, step=2).plot().savefig("rolling.png")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, DOCS / "figures")


if __name__ == "__main__":
    main()
