"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from nkdet.report.summary import Summary


class Comparison(Summary):
    """A journal table. `as_frame` gives its cells as text, and `params` and `bse` the numbers."""

    def __init__(self, *, cells: pd.DataFrame, params: pd.DataFrame, bse: pd.DataFrame, notes: Sequence[str]) -> None:
        super().__init__("Comparison of estimates", tables={"": cells}, notes=notes)
        self.params, self.bse = params, bse

    def summary(self) -> Summary:
        """The table itself."""
        return self
