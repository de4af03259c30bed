"""What a statement of MATLAB may do to the model, judged from its text where it cannot be followed."""

from __future__ import annotations

import re

from nkdet.dynare.matlab_code import CLOSES, OPENS, first_word
from nkdet.dynare.source_text import STRING, Statement, pieces

HARMLESS = (*OPENS, *CLOSES, "else", "catch", "clc", "clf", "close", "figure", "tic", "toc", "hold", "drawnow")
EVALUATES = ("eval", "evalc", "evalin", "feval", "run", "source")
APPLIED_OPTIONS = ("loglinear", "logdata", "prefilter", "presample", "lik_init", "diffuse_filter")
"""The fields of `options_` that change the model or its likelihood."""


def _sets(fields: str) -> str:
    """A pattern for what assigns to some fields of `M_`, to a field that is not written out, or to the whole."""
    field = rf"M_\s*(?:\(\s*1\s*\)\s*)?\.\s*(?:(?:{fields})\b|\()"
    return (
        rf"\b{field}[^=;]*=(?!=)|^[\[ \t]*{field}[^\n]*(?:(?<![=<>~!])=(?!=)|\+\+|--)"
        r"|^\[?[\w\s,~]*\bM_\b[\w\s,~]*\]?\s*=(?!=)|^[ \t]*M_\s*\([^()]*\)\s*=(?!=)|\bset_(?:all_)?parameters\b"
        r"""|\bassignin\s*\([^,]*,\s*['"]M_['"]"""
    )


SETS_PARAMETERS = _sets("params") + r"|\bset_param_value\b"
SETS_SHOCKS = _sets("Sigma_e|H|Correlation_matrix") + r"|\bset_shock_stderr_value\b"

_OWN_COMMAND = re.compile(
    r"elseif|case|otherwise|end\w+|return|break|continue|error|assert|clear|clearvars|global|format|warning|more|echo"
    r"|diary|dbstop|beep|pause|keyboard|whos?|pwd|cd|ls|dir|date|clock|ver|version|home|addpath|rmpath|path|pkg|rng"
    r"|randn?|load|save|saveas|print|delete|mkdir|rmdir|copyfile|movefile|system|disp|display|[fs]?printf|fopen|fclose"
    r"|(?:xls|csv|dlm)write|write\w+|(?:sub)?plot|bar|hist|title|[xyz](?:label|lim)|legend|axis|grid|box|set|shg"
    r"|eval[ci]?n?|assignin|run|source|set_param_value|set_shock_stderr_value|set_(?:all_)?parameters|set_dynare_\w+"
    r"|dyna(?:re_version|save|type)|dyntable|collect_latex_files|save_params_and_steady_state|\w+_(?:table|summary)"
    r"|print_\w+|model_comparison|(?:generate_)?trace_plots?|dsample|periods|sum|mean|std|max|min|size|length|eig"
)
"""Commands of MATLAB and of Dynare that are common in a file, and so are not scripts that went missing."""


def statements(line: Statement) -> list[Statement]:
    """Those of a line, where one may follow `else` without a comma."""
    found = []
    for piece in pieces(line):
        joined = re.fullmatch(r"(else|try|otherwise)\s+(\S.*)", piece.text, re.DOTALL)
        found += [Statement(text, piece.lines) for text in joined.groups()] if joined else [piece]
    return found


def may_return(text: str) -> bool:
    """Whether a statement may end its script."""
    return bool(re.search(r"\breturn\b", text if first_word(text) in EVALUATES else re.sub(STRING, "", text)))


def foreign_call(text: str) -> str:
    """The name of what a statement calls for its effect alone, unless that is MATLAB's or Dynare's own."""
    found = re.fullmatch(r"""feval\s*\(\s*['"@](\w+).*|([A-Za-z]\w*)\s*(?:\(.*\))?""", text, re.DOTALL)
    name = found[1] or found[2] if found else ""
    return "" if name in HARMLESS or _OWN_COMMAND.fullmatch(name) else name
