"""LaTeX that compiles with no package, uses booktabs if it is loaded, and stays inside the margins."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nkdet.exceptions import EstimationError

LINE, PAGE = 345.0, 42
"""The width of the text in LaTeX's article, in points, and the lines of a table that fit one of its pages."""

SUBSCRIPT = 16
"""The most characters in one, since it cannot be wrapped."""

GAP, LONG = 9.0, 110.0
"""In points: the space between two columns, and the width beyond which text may be wrapped."""

_ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\N{MINUS SIGN}": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "\N{PRIME}": "$'$",
}
_BUILT_IN = "\u2013\u2014\u2018\u2019\u201c\u201d†‡•‰€→←ȘșȚț"
"""Beyond Latin letters, what LaTeX sets as it is: dashes, quotation marks and some signs."""

_IN_T1, _IN_NO_FONT = "ĄąĘęĮįŲųÐðÞþĐđŊŋ«»„\u201a", "ĦħĸĿŀŉŦŧ"
_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_CAPITALS = {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"}
_GREEK = {*_SMALL.split(), "omega", "varphi", "varepsilon", "vartheta", "varrho", "varsigma", *_CAPITALS}
_LETTER = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)")
_NUMBER = r"-?(?:\d+\.?\d*(?:e[-+]\d+)?|inf)"
_FIGURES = re.compile(rf"(?:{_NUMBER}|[-()\[\],;% ]|\.\.\.| U |\+/-)+\**")
_RULES = r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}"


def _character(character: str) -> str:
    if character in _IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    if character in _ESCAPES or character in _BUILT_IN or (ord(character) < 0x17F and character not in _IN_NO_FONT):
        return _ESCAPES.get(character, character)
    plain = unicodedata.normalize("NFKC", character)
    if greek := _LETTER.fullmatch(unicodedata.name(plain[0], "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL":
            return "$o$" if name == "omicron" else f"$\\{name}$"
        if name.title() in _CAPITALS:
            return f"$\\{name.title()}$"
        return {"eta": "H", "rho": "P", "chi": "X"}.get(name, name[0].upper())
    return "".join(map(_character, plain)) if plain != character else f"{{[}}U+{ord(character):04X}{{]}}"


def text(words: str) -> str:
    """Words that stay words, whatever characters they hold."""
    escaped = "".join(map(_character, " ".join(words.split())))
    escaped = re.sub(r"(?<=\d) - (?=\d{4})", "--", re.sub("-(?=-)", "-{}", escaped))
    return re.sub(r"\bchi2\(", r"$\\chi^2$(", escaped)


def name(key: str, labels: Mapping[str, str]) -> str:
    """A name's label; or if it starts with a Greek letter that, with a short rest as a subscript; or else text."""
    if key in labels:
        return _label(labels[key])
    if key == "P>|z|":
        return "$P>|z|$"
    spelt = "".join(_character(c).strip("$\\") if "Α" <= c <= "ω" else c for c in key)
    if re.fullmatch(r"[A-Za-z]+\d*(?:[._][A-Za-z\d]+)*", spelt):
        head, *rest = re.split(r"[._]", re.sub(r"^([A-Za-z]+)(\d)", r"\1_\2", spelt))
        # In pi.y, the coefficient of an R-style equation, what follows the dot is no subscript.
        if head in _GREEK and len("".join(rest)) <= SUBSCRIPT and (head == "sigma" or not re.search(r"\.\D", spelt)):
            parts = [f"\\{one}" if one in _GREEK else one if len(one) == 1 else rf"\mathrm{{{one}}}" for one in rest]
            return f"$\\{head}" + f"_{{{','.join(parts)}}}" * bool(parts) + "$"
        if "." in key:
            return ".".join(name(part, labels) for part in key.split("."))
    return text(key)


def _label(given: str) -> str:
    """With a dollar or a backslash it is LaTeX, in which a bare %, & or # can only be meant as text."""
    if not re.search(r"[$\\]", given):
        return name(given, {})
    marked = re.sub(r"\\.|[%&#]", lambda found: _ESCAPES.get(found[0], found[0]), given)
    return "".join(c if c.isascii() else re.sub(r"^\$(.*)\$$", r"{\\ensuremath{\1}}", _character(c)) for c in marked)


def cell(content: str) -> str:
    """Figures get proper signs, and stars and a closing bracket hang out so that the digits line up."""
    if content == "-":
        return "--"
    if not (_FIGURES.fullmatch(content) and re.search(r"\d|inf", content)) or re.search(r"\d-\d", content):
        return text(content)
    figures, stars = content.rstrip("*"), content.count("*")
    figures = re.sub(r"e([-+]\d+)", lambda power: rf"\times10^{{{int(power[1])}}}", figures)
    for plain, signed in (("inf", r"\infty"), (" U ", r"\cup"), ("+/-", r"\pm"), ("...", r"\ldots"), ("%", r"\%")):
        figures = figures.replace(plain, signed + " " * signed[-1].isalpha())
    if re.fullmatch(rf"\({_NUMBER}\)", content):
        return rf"${figures[:-1]}$\rlap{{)}}"
    return "$" + figures.replace(" [", r"\ [") + "$" + rf"\rlap{{$^{{{'*' * stars}}}$}}" * bool(stars)


def _width(latex: str) -> float:
    """In points, in the small size. It errs on the wide side."""
    shown = re.sub(r"[${}^]|(?<!\\)_", "", re.sub(r"\\(?:rlap|mathrm)", "", latex))
    shown = re.sub(r"\\[A-Za-z]+|\\.", "M", shown)
    return sum(7.3 if c.isupper() or c in "mw-+" else 3.3 if c in " .,:;()[]iltfjr" else 4.9 for c in shown)


def _wrapped(latex: str, width: float) -> str:
    words = (word.replace(r"\_", r"\_\allowbreak{}") if _width(word) > width else word for word in latex.split(" "))
    latex = " ".join(words)
    return rf"\parbox[t]{{{width / LINE:.2f}\linewidth}}{{\raggedright\strut {latex}\strut}}"


@dataclass(frozen=True)
class Table:
    """Cells in LaTeX. The first column names the rows, a header may be in a group, and `wordy` columns hold words."""

    groups: list[str]
    headers: list[str]
    rows: list[list[str]]
    wordy: list[bool]
    rule_before: int | None = None

    def blocks(self) -> Iterator[tuple[str, int]]:
        """Tabulars that each fit the line and the page, with their numbers of lines."""
        widths = [max(map(_width, column)) + GAP for column in zip(self.headers, *self.rows, strict=True)]
        limits = self._limits(widths)
        widths = [min(width, limit) for width, limit in zip(widths, limits, strict=True)]
        panels: list[list[int]] = [[0]]
        for j in range(1, len(widths)):
            # A group stays together if it fits a line.
            group = sum(width for width, own in zip(widths, self.groups, strict=True) if own == self.groups[j])
            needs = group if self.groups[j] != self.groups[j - 1] and widths[0] + group <= LINE + GAP else widths[j]
            if len(panels[-1]) > 1 and sum(widths[i] for i in panels[-1]) + needs > LINE + GAP:
                panels.append([0])
            panels[-1].append(j)
        for columns in panels:
            heights = [max(math.ceil(1.1 * _width(row[j]) / limits[j] + 1e-9) for j in columns) for row in self.rows]
            first = 0
            for last in range(1, len(self.rows) + 1):
                # A row without a name belongs to the one above.
                if last == len(self.rows) or (sum(heights[first:last]) >= PAGE - 4 and self.rows[last][0]):
                    yield self._tabular(columns, range(first, last), limits), sum(heights[first:last]) + 3
                    first = last

    def _limits(self, widths: list[float]) -> list[float]:
        """Long columns share what the others leave of the line, unless it is too little and they need a new one."""
        long = [width > LONG for width in widths]
        if sum(widths) <= LINE + GAP or not any(long):
            return [math.inf] * len(widths)
        room = (LINE + GAP - sum(width for width, is_long in zip(widths, long, strict=True) if not is_long)) / sum(long)
        limit = room if room > 0.8 * LONG else LINE / 2
        return [limit if is_long else math.inf for is_long in long]

    def _tabular(self, columns: list[int], rows: range, limits: list[float]) -> str:
        def line(cells: Sequence[str]) -> str:
            boxed = [
                _wrapped(cells[j], limits[j] - GAP) if _width(cells[j]) + GAP > limits[j] else cells[j] for j in columns
            ]
            return " & ".join(boxed) + r" \\"

        hangs = [any(r"\rlap{$" in row[j] for row in self.rows) for j in range(len(self.headers))]
        layout = "".join(
            ("l" if self.wordy[j] or limits[j] < math.inf else "r") + r"@{\hspace{1.7em}}" * hangs[j] for j in columns
        )
        lines = [rf"\begin{{tabular}}{{@{{}}{layout}}}", r"\toprule"]
        if any(self.groups):
            runs = [(group, len(list(own))) for group, own in itertools.groupby(self.groups[j] for j in columns)]
            lines.append(" & ".join(rf"\multicolumn{{{count}}}{{c}}{{{group}}}" for group, count in runs) + r" \\")
        lines += [line(self.headers), r"\midrule"] if any(self.headers) else []
        for i in rows:
            lines += [r"\midrule"] * (i == self.rule_before and i > rows[0]) + [line(self.rows[i])]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def check_options(labels: Any, caption: Any, label: Any) -> None:
    """Refuse what would not compile."""
    if not isinstance(labels or {}, Mapping) or not all(isinstance(one, str) for one in (labels or {}).values()):
        raise EstimationError(r"`labels` must map names to text or LaTeX, as in {'phi_pi': r'$\psi_1$'}.")
    for one in (labels or {}).values():
        marks = re.sub(r"\\.", "", one)
        if marks.count("$") % 2 or (re.search(r"[$\\]", one) and marks.count("{") != marks.count("}")):
            raise EstimationError(rf"The label '{one}' has an unmatched $ or brace. For the sign itself, write \$.")
    if not isinstance(caption or "", str) or not re.fullmatch(r"[A-Za-z\d:._/ -]*", str(label or "")):
        raise EstimationError("`caption` must be text, and `label` letters, digits and : . _ -, as in 'tab:estimates'.")


def document(
    title: str,
    lead: str,
    tables: Sequence[tuple[str, Table]],
    notes: Sequence[str],
    caption: str | None,
    label: str | None,
) -> str:
    """With a caption or a label it is a numbered table, which floats if it fits a page. The rest is LaTeX already."""

    def paragraph(words: str, size: str = "") -> str:
        words = re.sub(r"`([^`]+)`", r"\\texttt{\1}", words)
        return rf"{{{size}\raggedright\noindent {words}\par}}"

    blocks, height = [paragraph(lead)] if lead else [], sum(1 + _width(words) // LINE for words in (lead, *notes))
    for heading, table in tables:
        for number, (block, lines) in enumerate(table.blocks()):
            words = f"{heading} (continued)".strip() if number else heading
            above = rf"\textit{{{words}}}\par\nopagebreak\smallskip" + "\n" if words else ""
            blocks.append(above + block + r"\par")
            height += lines + 1
    blocks += ["\n".join(paragraph(note, r"\footnotesize") for note in notes)] if notes else []
    settings, gap = rf"\small\setlength{{\tabcolsep}}{{4pt}}{_RULES}", "\n\\medskip\n"
    head = rf"\textbf{{{title}}}\par"
    if caption is not None or label is not None:
        head = rf"\caption{{{title if caption is None else text(caption)}}}" + rf"\label{{{label}}}" * bool(label)
        if height <= PAGE:
            return f"\\begin{{table}}[htbp]\n\\centering{settings}\n{gap.join([head, *blocks])}\n\\end{{table}}\n"
        head = r"\expandafter\def\csname @captype\endcsname{table}" + head
    # The heading stays on the page of what follows it.
    first = f"\\begin{{minipage}}{{\\linewidth}}\\centering\n{gap.join([head, *blocks[:1]])}\n\\end{{minipage}}\\par"
    return f"\\begin{{center}}\n{settings}\n{gap.join([first, *blocks[1:]])}\n\\end{{center}}\n"
