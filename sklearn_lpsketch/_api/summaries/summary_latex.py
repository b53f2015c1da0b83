"""A summary as a LaTeX table, which needs no package."""

import re
from typing import Any

from .summary_table import footnotes, printable, tables, title

_ESCAPES = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"{\ttfamily\char34}",
        "`": r"{\ttfamily\`{}}",
        # A line break would read these two as its own options.
        "[": "{[}",
        "*": "{*}",
        "]": "{]}",
        "²": r"\textsuperscript{2}",
        "ℓ": r"$\ell$",
    }
)


def as_latex(summary: Any, caption: str | None, label: str | None) -> str:
    if label is not None and not re.fullmatch(r"[\w:.+/ -]+", label):
        raise ValueError(f"label may have letters, digits and _:.+/-, got {label!r}.")
    lines = [r"\begin{table}[htbp]", r"\centering"]
    lines.append(rf"\caption{{{_text(title(summary) if caption is None else caption)}}}")
    lines += [] if label is None else [rf"\label{{{label}}}"]
    for rows, n_last in tables(summary):
        header, *body = (_line(row, k == 0) for k, row in enumerate(rows))
        if n_last:
            body.insert(-n_last, r"\hline")
        columns = "l" + r"r@{\hspace{2em}}" * (len(rows[0]) - 1)
        lines += [r"\smallskip", rf"\begin{{tabular}}{{{columns}}}"]
        lines += [r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}\par"]
    lines += [r"\smallskip", r"\begin{minipage}{0.9\linewidth}\footnotesize"]
    lines += [_text(note) for note in footnotes(summary)]
    return "\n".join([*lines, r"\end{minipage}", r"\end{table}", ""])


def _line(row: list[str], is_header: bool) -> str:
    cells = map(_text if is_header else _number, map(str.strip, row[1:]))
    return " & ".join([_text(row[0]), *cells]) + r" \\"


def _text(text: str) -> str:
    """Escape every sign that LaTeX acts on, and keep pairs from joining, as -- would."""
    return re.sub(r"([-',])(?=\1)", r"\1{}", printable(text).translate(_ESCAPES))


def _number(cell: str) -> str:
    """Stars and a closing parenthesis take no width, so that the digits line up."""
    digits = cell.rstrip("*)")
    shown, end = _text(digits).replace("-", "$-$"), cell[len(digits) :]
    end = f"$^{{{end}}}$" if "*" in end else end
    return rf"{shown}\rlap{{{end}}}" if end else shown
