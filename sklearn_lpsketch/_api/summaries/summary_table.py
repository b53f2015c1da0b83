"""A summary as a table, in plain text and in HTML."""

import html
import textwrap
from typing import Any

import numpy as np

_STARS = [(0.01, "***"), (0.05, "**"), (0.1, "*")]
# A list of quantiles is printed in tables of at most this many columns.
_MAX_COLUMNS = 7
_LINE_WIDTH = 80

# A header, and then the rows. The last so many rows are about the whole fit.
_Table = tuple[list[list[str]], int]


def as_text(summary: Any) -> str:
    lines = [printable(title(summary))]
    for rows, n_last in tables(summary):
        cells = [[printable(cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        body = [
            "  ".join(
                [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
            ).rstrip()
            for row in cells
        ]
        length = sum(widths) + 2 * len(widths) - 2
        thick, thin, split = "=" * length, "-" * length, len(body) - n_last
        last = [thin, *body[split:]] if n_last else []
        lines += [thick, body[0], thin, *body[1:split], *last, thick]
    for note in footnotes(summary):
        lines += textwrap.wrap(printable(note), _LINE_WIDTH, break_on_hyphens=False)
    return "\n".join(lines)


def as_html(summary: Any) -> str:
    def cell(tag: str, text: str, side: str) -> str:
        style = f"text-align: {side}; white-space: pre"
        return f'<{tag} style="{style}">{_escaped(text)}</{tag}>'

    def line(row: list[str], tag: str, is_ruled: bool) -> str:
        cells = cell("th", row[0], "left") + "".join(
            cell(tag, c, "right") for c in row[1:]
        )
        style = ' style="border-top: 1px solid"' * is_ruled
        return f"<tr{style}>{cells}</tr>"

    parts = [f"<p><b>{_escaped(title(summary))}</b></p>"]
    for (header, *rows), n_last in tables(summary):
        body = "".join(
            line(row, "td", k == len(rows) - n_last) for k, row in enumerate(rows)
        )
        head = f"<thead>{line(header, 'th', False)}</thead>"
        parts.append(f'<table class="dataframe">{head}<tbody>{body}</tbody></table>')
    parts += [f"<p><small>{_escaped(note)}</small></p>" for note in footnotes(summary)]
    # These classes keep notebooks from reading dollar signs in names as formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def printable(text: str) -> str:
    """Spell out line breaks and control characters, which a terminal would act on."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _escaped(text: str) -> str:
    # A dollar sign in an element of its own opens no formula, whatever the notebook.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def title(summary: Any) -> str:
    kind = "Least-squares" if summary.p == 2 else f"ℓp (p={summary.p:g})"
    kind = "Quantile" if summary.p == 1 else kind
    title = f"{kind} regression" + (f" of {summary.target}" if summary.target else "")
    is_single = summary.p == 1 and not np.ndim(summary.quantile)
    return f"{title} at quantile {summary.quantile:g}" if is_single else title


def tables(summary: Any) -> list[_Table]:
    if not np.ndim(summary.quantile):
        return [_full_table(summary)]
    starts = range(0, len(summary.quantile), _MAX_COLUMNS)
    return [_side_by_side(summary, slice(k, k + _MAX_COLUMNS)) for k in starts]


def _full_table(summary: Any) -> _Table:
    level = f"{100 * summary.level:g}%"
    rows = [["", "coef", "std error", "p-value", f"{level} lower", f"{level} upper"]]
    for j, name in enumerate(summary.names):
        values = (summary.coef, summary.std_error, summary.lower, summary.upper)
        coef, error, *ends = (_number(v[j], summary.std_error[j]) for v in values)
        p_value = "<0.001" if summary.p_value[j] < 0.001 else f"{summary.p_value[j]:.3f}"
        rows.append([name, coef, error, p_value, *ends])
    return rows, 0


def _side_by_side(summary: Any, part: slice) -> _Table:
    """Coefficients over their standard errors, with room for stars beside the digits."""
    rows = [["Quantile", *(f"{level:g}   " for level in summary.quantile[part])]]
    for j, name in enumerate(summary.names):
        errors = summary.std_error[part, j]
        unit = min((error for error in errors if 0 < error < np.inf), default=np.nan)
        pairs = zip(summary.coef[part, j], summary.p_value[part, j], strict=True)
        rows.append([name, *(_number(coef, unit) + _stars(p) for coef, p in pairs)])
        rows.append(["", *(f"({_number(error, unit)})  " for error in errors)])
    return [*rows, ["Pseudo-R²", *(f"{r:.3f}   " for r in summary.pseudo_r2[part])]], 1


def _number(value: float, std_error: float) -> str:
    """Show as many decimals as give the standard error three digits."""
    if not (1e-6 <= std_error < 1e9 and abs(value) < 1e12):
        return f"{value:.4g}"
    return f"{value:.{max(2 - int(np.floor(np.log10(std_error))), 0)}f}"


def _stars(p_value: float) -> str:
    return next((stars for limit, stars in _STARS if p_value < limit), "").ljust(3)


def footnotes(summary: Any) -> list[str]:
    facts = [f"{summary.n_obs:,.0f} observations"]
    if summary.weight_type:
        facts.append(f"{summary.weight_type} weights")
    if summary.n_fixed_effects:
        facts.append(f"{summary.n_fixed_effects:,} fixed effects, not shown")
    if not np.ndim(summary.quantile):
        facts.append(f"{'R²' if summary.p == 2 else 'pseudo-R²'} {summary.pseudo_r2:.3f}")
    errors = f"{summary.method} standard errors"
    if summary.method == "bootstrap":
        errors += f" from {summary.n_resamples:,} draws"
    elif summary.p > 1:
        errors = "sandwich standard errors"
    if summary.n_clusters:
        counts = summary._cluster_counts or [summary.n_clusters]
        by = f" by {' and '.join(summary._cluster_names)}" * bool(summary._cluster_names)
        errors += f", clustered{by} in {' and '.join(f'{n:,}' for n in counts)} groups"
    facts.append(errors + (", in parentheses" if np.ndim(summary.quantile) else ""))
    if summary.interval == "score":
        facts.append("score intervals and p-values")
    lines = ["; ".join(facts) + "."]
    if summary.n_dropped:
        lines.append(f"Rows dropped for missing values: {summary.n_dropped:,}.")
    if summary._effect_names:
        lines.append(f"Fixed effects: {', '.join(summary._effect_names)}.")
    elif hidden := list(map(repr, summary.absorbed)):
        shown = hidden if len(hidden) <= 4 else [*hidden[:2], "...", hidden[-1]]
        lines.append(f"Not shown: {', '.join(shown)}.")
    if np.any(summary._lacks_an_error):
        lines.append("The intercept is one level's effect, and has no reliable error.")
    if np.ndim(summary.quantile):
        lines.append("* p < 0.1, ** p < 0.05, *** p < 0.01.")
    return lines + [f"Note: {note}" for note in summary.notes]
