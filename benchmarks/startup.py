"""What a new process pays: importing, compiling once, and starting with the kernels cached."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile

from common import TESTS, duration, seconds, show

VERDICT = "import models; models.castelnuovo_fanelli().fit().determinacy_test().verdict"
EXAMPLE = "import models; models.castelnuovo_fanelli().fit().determinacy_test().summary().as_text()"


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:

        def timed(code: str, repeats: int) -> str:
            options = {
                "cwd": TESTS,
                "env": os.environ | {"NUMBA_CACHE_DIR": cache},
                "check": True,
                "capture_output": True,
            }
            return duration(
                seconds(lambda: subprocess.run([sys.executable, "-c", code], **options), repeats, warm=False)
            )

        rows = [
            ["import numpy, pandas, scipy.linalg, numba", timed("import numpy, pandas, scipy.linalg, numba", 5)],
            ["import nkdet", timed("import nkdet", 5)],
            ["A fit and the papers' verdict, first run (compiles)", timed(VERDICT, 1)],
            ["README example, first run after that (compiles the rest)", timed(EXAMPLE, 1)],
            ["README example, later runs", timed(EXAMPLE, 5)],
        ]
    show(rows, ["whole process", "time"])


if __name__ == "__main__":
    main()
