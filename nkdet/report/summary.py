"""A summary, and its text, HTML, LaTeX and Markdown forms."""

from __future__ import annotations

import html
import numbers
import re
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from nkdet.exceptions import check_count
from nkdet.report import latex
from nkdet.storage.archive import Saveable
from nkdet.storage.codec import Parts, stored

_WIDTH = 88
_P_VALUE = re.compile(r"P>|p-?value")


def format_value(value: Any, digits: int | None = None) -> str:
    """A cell as text: so many decimals, or by default four, or three significant digits where that would hide it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, list) and all(isinstance(ends, tuple) for ends in value):
        return pieces_in_words(value, digits)
    if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
        return "" if value is None else str(value)
    number = float(value)
    if np.isnan(number):
        return "-"
    if digits is not None and abs(number) < 1e7:
        return f"{number:z.{digits}f}"
    return f"{number + 0.0:.4f}" if number == 0 or 1e-3 <= abs(number) < 1e7 else f"{number:.2e}"


def pieces_in_words(pieces: Sequence[tuple[float, float]], digits: int | None = None) -> str:
    """Intervals as they are written in a table."""

    def piece(low: float, high: float) -> str:
        opening, closing = "(" if low == -np.inf else "[", ")" if high == np.inf else "]"
        return "-" if np.isnan(low) else f"{opening}{format_value(low, digits)}, {format_value(high, digits)}{closing}"

    return " U ".join(piece(*ends) for ends in pieces) or "empty"


def _format_cell(header: str, specification: str | None, value: Any) -> str:
    """P-values keep four decimals however small they are."""
    specification = specification or (".4f" if _P_VALUE.search(header) else None)
    if specification and isinstance(value, float) and not np.isnan(value):
        return format(value, specification)
    return format_value(value)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_|$~\[\]])", r"\\\1", html.escape(text, quote=False))


def _label(key: Any) -> str:
    """A key as it prints. Programs index the rows of Fanelli's test by the name that they were released with."""
    if isinstance(key, tuple):
        return ": ".join(str(part) for part in key if part != "")
    return re.sub(r"^Papers' ", "Fanelli's ", str(key))


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula and not re.fullmatch(r"[-+]?[\d.]*(e[-+]?\d+)?", cell) else cell


def csv_table(frame: pd.DataFrame) -> str:
    """A frame as CSV in which text stays text."""
    safe = frame.astype(object).map(_as_text).rename(index=_as_text, columns=_as_text)
    for axis in (safe.index, safe.columns):
        axis.names = [_as_text(name) for name in axis.names]
    return str(safe.to_csv())


def _wordy(frame: pd.DataFrame) -> list[bool]:
    """Whether each column is aligned left: if more than a tenth of its cells hold words."""
    cells = [[v for v in column if not isinstance(v, str) or v] for _, column in frame.items()]
    return [10 * sum(isinstance(v, str) and bool(re.search("[a-z]{4}", v)) for v in own) > len(own) for own in cells]


def _latex_table(
    frame: pd.DataFrame, labels: Mapping[str, str], digits: int | None, formats: Mapping[str, str], rule: int | None
) -> latex.Table:
    def name(*parts: Any) -> str:
        return ": ".join(latex.name(_label(part), labels) for part in parts if part != "")

    def cell(header: str, value: Any) -> str:
        if digits is None or header in formats:
            return latex.cell(_format_cell(header, formats.get(header), value))
        return latex.cell(format_value(value, max(digits, 3) if _P_VALUE.search(header) else digits))

    keys, headers = (
        [key if isinstance(key, tuple) else (key,) for key in frame.columns],
        list(map(_label, frame.columns)),
    )
    rows = [
        [name(*(key if isinstance(key, tuple) else (key,))), *map(cell, headers, values)]
        for key, *values in frame.itertuples(name=None)
    ]
    times = Counter(row[0] for row in rows)
    for row, key in zip(rows, frame.index, strict=True):
        # Two names that are typeset alike, such as sigma_y and sigma.y, stay as they were typed.
        if times[row[0]] > 1 and isinstance(key, str) and key not in labels:
            row[0] = latex.text(_label(key))
    levels = name(*(part for part in frame.columns.names if part is not None and frame.columns.nlevels > 1))
    corner = name(*(part for part in frame.index.names if part is not None))
    groups, heads = [levels, *(name(*key[:-1]) for key in keys)], [corner, *(name(key[-1]) for key in keys)]
    return latex.Table(groups, heads, rows, [True, *_wordy(frame)], rule)


@stored("summary")
class Summary(Saveable):
    """A title, a lead paragraph, facts about the run, titled tables and numbered notes.

    `tables` holds the tables as DataFrames of unrounded values. `formats` has format specifications, such as ".2f",
    for some of their columns.
    """

    _rule_before: int | None = None

    def __init__(
        self,
        title: str,
        facts: Mapping[str, Any] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        notes: Sequence[str] = (),
        lead: str = "",
        formats: Mapping[str, str] | None = None,
    ) -> None:
        self.title, self.lead, self.notes = title, lead, list(notes)
        self.facts, self._formats = dict(facts or {}), dict(formats or {})
        self._tables = {heading: pd.DataFrame(frame) for heading, frame in (tables or {}).items() if len(frame)}
        self.tables = list(self._tables.values())

    def _render(self, frame: pd.DataFrame, style: str, escape: Callable[[str], str]) -> str:
        from tabulate import tabulate

        headers = [_label(column) for column in frame.columns]
        formats = [partial(_format_cell, header, self._formats.get(header)) for header in headers]
        rows = [
            [
                escape(" ".join(text.split("\n")))
                for text in (_label(key), *(f(v) for f, v in zip(formats, values, strict=True)))
            ]
            for key, *values in frame.itertuples(name=None)
        ]
        align = ["left", *("left" if words else "right" for words in _wordy(frame))]
        return str(
            tabulate(rows, [escape(h) for h in ("", *headers)], tablefmt=style, disable_numparse=True, colalign=align)
        )

    def _facts(self) -> list[tuple[str, str]]:
        return [(label, format_value(value)) for label, value in self.facts.items()]

    def _numbered(self) -> list[str]:
        return [f"[{number}] {note}" for number, note in enumerate(self.notes, 1)]

    def as_text(self) -> str:
        """Plain text.

        Returns
        -------
        str
            What `print` shows.
        """
        tables = {heading: self._render(frame, "simple", str) for heading, frame in self._tables.items()}
        width = max([_WIDTH, *(len(line) for table in tables.values() for line in table.splitlines())])
        pad = max((len(label) for label in self.facts), default=0) + 3

        def wrap(text: str, first: str = "", rest: int = 0) -> str:
            return textwrap.fill(
                text,
                width,
                initial_indent=first,
                subsequent_indent=" " * rest,
                break_on_hyphens=False,
                break_long_words=False,
            )

        facts = "\n".join(wrap(value or "-", f"{label}:".ljust(pad), pad) for label, value in self._facts())
        blocks = [
            *map(wrap, self.lead.split("\n")),
            facts,
            *(f"{heading}\n{table}".lstrip("\n") for heading, table in tables.items()),
        ]
        lines = [self.title.center(width).rstrip(), "=" * width, "\n\n".join(filter(None, blocks)), "=" * width]
        return "\n".join(lines + [wrap(note, rest=4) for note in self._numbered()])

    def as_html(self) -> str:
        """An HTML fragment.

        Returns
        -------
        str
            One `div`, which is what a notebook shows.
        """
        escape = html.escape
        parts = [f"<h4>{escape(self.title)}</h4>", f"<p>{escape(self.lead)}</p>" if self.lead else ""]
        if self.facts:
            cell = '<{0} style="text-align: left;">{1}</{0}>'.format
            rows = [
                f"<tr>{cell('th', escape(label))}{cell('td', escape(value))}</tr>" for label, value in self._facts()
            ]
            parts += ["<table>", *rows, "</table>"]
        for heading, frame in self._tables.items():
            parts += [f"<p><b>{escape(heading)}</b></p>" if heading else "", self._render(frame, "unsafehtml", escape)]
        parts += [f"<p><small>{escape(note)}</small></p>" for note in self._numbered()]
        # These classes keep MathJax from reading a $ in a name as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *filter(None, parts), "</div>"])

    def as_latex(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """A LaTeX fragment. It needs no package, and uses booktabs' rules if that is loaded.

        A table that is too wide or too long for the article class's page comes in parts.

        Parameters
        ----------
        labels
            Names of rows and columns mapped to text, or with a dollar or a backslash to LaTeX. Greek names are typeset
            without it, and other text stays text.
        digits
            The decimals of the tables' numbers. P-values keep at least three, and a comparison of tests its own.
        caption, label
            With either it is a numbered table. The caption is text, and replaces the title.

        Returns
        -------
        str
            What to put in a file for LaTeX's `input`.
        """
        latex.check_options(labels, caption, label)
        if digits is not None:
            check_count("digits", digits, 0)
        tables = [
            (latex.text(heading), _latex_table(frame, labels or {}, digits, self._formats, self._rule_before))
            for heading, frame in self._tables_to(digits).items()
        ]
        if self.facts:
            rows = [[latex.text(fact), latex.text(value)] for fact, value in self._facts()]
            tables.insert(0, ("", latex.Table(["", ""], ["", ""], rows, [True, True])))
        notes = list(map(latex.text, self.notes))
        return latex.document(latex.text(self.title), latex.text(self.lead), tables, notes, caption, label)

    def _tables_to(self, digits: int | None) -> dict[str, pd.DataFrame]:
        """The tables, with any numbers that they hold as text at so many decimals."""
        return self._tables

    def as_markdown(self) -> str:
        """GitHub-flavoured Markdown.

        Returns
        -------
        str
            The facts and notes as lists, and the tables as pipe tables.
        """
        parts = [f"**{_markdown(self.title)}**", _markdown(self.lead)]
        parts.append("\n".join(f"- {_markdown(label)}: {_markdown(value)}" for label, value in self._facts()))
        for heading, frame in self._tables.items():
            parts += [f"*{_markdown(heading)}*" if heading else "", self._render(frame, "pipe", _markdown)]
        parts.append("\n".join(f"{number}. {_markdown(note)}" for number, note in enumerate(self.notes, 1)))
        return "\n\n".join(filter(None, parts)) + "\n"

    def as_frame(self) -> pd.DataFrame:
        """The first table, or the facts if there is none. `tables` has the others.

        Returns
        -------
        DataFrame
            A copy.
        """
        return self.tables[0].copy() if self.tables else pd.Series(self.facts, name="value").to_frame()

    def as_csv(self) -> str:
        """The tables with unrounded numbers, each under its heading if there are several.

        Text that a spreadsheet would run as a formula gets an apostrophe in front.

        Returns
        -------
        str
            The text of a CSV file.
        """
        if len(self._tables) < 2:
            return csv_table(self.as_frame())
        headings = (
            pd.Series([_as_text(heading or self.title)]).to_csv(index=False, header=False) for heading in self._tables
        )
        return "\n".join(heading + csv_table(frame) for heading, frame in zip(headings, self.tables, strict=True))

    def __str__(self) -> str:
        """`as_text`, with an escape for any character that the console cannot print."""
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return self.as_text().encode(encoding, "backslashreplace").decode(encoding)

    # The same, under the names that pandas uses.
    to_string, to_html, to_latex, to_markdown, to_frame = as_text, as_html, as_latex, as_markdown, as_frame
    __repr__ = __str__
    _repr_html_ = as_html

    def __parts__(self) -> Parts:
        parts = {"title": self.title, "facts": self.facts, "notes": self.notes, "lead": self.lead}
        return parts | {"tables": self._tables, "formats": self._formats}

    @classmethod
    def __from_parts__(cls, **parts: Any) -> Self:
        return cls(**parts)
