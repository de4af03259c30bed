"""What the vignettes share: their options, and printing our figures beside the published ones."""

from __future__ import annotations

import argparse
import sys
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd


def options(description: str | None) -> argparse.Namespace:
    """Read the command line, and set up plots and warnings for a script."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="few replications: only checks that it runs")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output", help="folder for the figures")
    chosen = parser.parse_args()
    matplotlib.use("Agg")
    warnings.showwarning = lambda message, *_, **__: print(textwrap.fill(f"Warning: {message}", 100), file=sys.stdout)
    if chosen.quick:
        say("""Quick mode only checks that the script runs. With so few replications and starts, its p-values,
            probabilities and verdicts mean little: do not quote them, or compare them with the paper's.""")
    return chosen


def say(text: str) -> None:
    """Print a paragraph."""
    print(f"\n{textwrap.fill(' '.join(text.split()), 100)}", flush=True)


def show(title: str, table: pd.DataFrame, digits: int = 3, *, note: str = "") -> None:
    """Print a titled table, with a note on how to read it."""
    text = table.to_string(float_format=lambda value: f"{value:.{digits}f}", na_rep="-")
    print(f"\n{title}\n{'-' * len(title)}\n{text}", flush=True)
    if note:
        say(note)


def beside(ours: Any, paper: Any) -> pd.DataFrame:
    """Each of our columns followed by the paper's, which is given as values in the same layout."""
    ours = pd.DataFrame(ours)
    paper = pd.DataFrame(paper, index=ours.index, columns=ours.columns)
    return pd.concat({name: pd.DataFrame({"ours": ours[name], "paper": paper[name]}) for name in ours}, axis=1)


def columns(*values: Any) -> list[tuple[Any, ...]]:
    """Published columns as the rows that `beside` takes."""
    return list(zip(*values, strict=True))


def interval(ends: Any, digits: int = 2) -> str:
    """An interval as text."""
    low, high = ends
    return "empty" if pd.isna(low) else f"[{low:.{digits}f}, {high:.{digits}f}]"


def save(figure: Any, folder: Path, name: str) -> None:
    """Write a figure as a PNG file."""
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=130)
    print(f"\nFigure: {folder / name}.png")
