"""What every result has in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from nkdet._pointers import ATTRIBUTES
from nkdet.report.summary import Summary
from nkdet.storage.archive import Saveable


class Reportable(Saveable):
    """A result with a `summary`, which is also how it shows in a notebook."""

    def summary(self) -> Summary:
        """The result as tables and notes.

        Returns
        -------
        Summary
            To print, or to export.
        """
        raise NotImplementedError

    def as_latex(self, **options: Any) -> str:
        """The summary as LaTeX.

        Parameters
        ----------
        **options
            `labels`, `digits`, `caption` and `label`, as in `Summary.as_latex`.

        Returns
        -------
        str
            A LaTeX fragment.
        """
        return self.summary().as_latex(**options)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            """Point from a name that statsmodels has to ours."""
            if name in ATTRIBUTES and not hasattr(type(self), name):
                raise AttributeError(f"{type(self).__name__} has no `{name}`. {ATTRIBUTES[name]}")
            return object.__getattribute__(self, name)


def percent(share: float) -> str:
    """0.025 as 2.5%."""
    return f"{100 * share:.6g}%"
