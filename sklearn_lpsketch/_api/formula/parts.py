"""A formula's parts, and how they use each column."""

import ast
import builtins
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

from .. import arguments

_EXAMPLE = '"y ~ x + C(region) | firm"'


class Use(Flag):
    """A column stands alone in a term, is declared a label, or is computed with."""

    ALONE, LABEL, COMPUTED = auto(), auto(), auto()


@dataclass(frozen=True)
class Parts:
    """``response ~ terms | effects``. The first two are formulaic's lists of terms."""

    response: Any
    terms: Any
    effects: list[list[str]]  # the columns whose values make each factor's levels

    @classmethod
    def of(cls, formula: Any, columns: Sequence[str]) -> "Parts":
        """A dot stands for the `columns`, less the response's and the effects'."""
        if not isinstance(formula, str):
            raise TypeError(f"formula must be text such as {_EXAMPLE}, got {formula!r}.")
        absorbed = cls._parsed(formula, []).effect_uses
        return cls._parsed(formula, [name for name in columns if name not in absorbed])

    @classmethod
    def _parsed(cls, formula: str, columns: Sequence[str]) -> "Parts":
        formulaic = arguments.optional("formulaic", "quantreg")
        context = {"__formulaic_variables_available__": columns}
        try:
            parsed = formulaic.Formula.from_spec(formula, context=context)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(
                f"The formula {formula!r} cannot be read. {cause} A name with spaces or "
                "signs goes in backticks, as in `unit price`."
            ) from error
        if not hasattr(parsed, "lhs"):
            raise ValueError(
                f"The formula {formula!r} needs a response and a ~, as in {_EXAMPLE}."
            )
        if isinstance(parsed.lhs, tuple) or len(parsed.lhs) != 1:
            raise ValueError(f"The formula {formula!r} must have one response before ~.")
        terms, *rest = parsed.rhs if isinstance(parsed.rhs, tuple) else [parsed.rhs]
        effects = [term for part in rest for term in part if term.degree]
        return cls(parsed.lhs, terms, [list(map(_label, t.factors)) for t in effects])

    @property
    def has_intercept(self) -> bool:
        return any(not term.degree for term in self.terms)

    @property
    def effect_uses(self) -> dict[str, Use]:
        return {name: Use.LABEL for effect in self.effects for name in effect}


def uses_in(terms: Iterable[Any], columns: Sequence[str]) -> dict[str, Use]:
    """Return the columns that some terms need, even any that `columns` lacks."""
    functions = {*arguments.optional("formulaic.transforms", "quantreg").TRANSFORMS}
    others = (functions | set(dir(builtins))) - set(columns)
    found = (
        pair for term in terms for each in term.factors for pair in _uses(each, others)
    )
    return merged(*({name: use} for name, use in found))


def merged(*several: dict[str, Use]) -> dict[str, Use]:
    every: dict[str, Use] = defaultdict(lambda: Use(0))
    for uses in several:
        for name, use in uses.items():
            every[name] |= use
    return dict(every)


def _uses(factor: Any, others: set[str]) -> Iterator[tuple[str, Use]]:
    if factor.eval_method.value == "lookup":
        yield str(factor.expr), Use.ALONE
    elif factor.eval_method.value == "python":
        quoted = re.sub(r"`([^`]*)`", lambda name: f"Q({name[1]!r})", factor.expr)
        root = ast.parse(quoted, mode="eval").body
        calls = [node for node in ast.walk(root) if isinstance(node, ast.Call)]
        label = root.args[0] if _is_call(root, "C") else None  # type: ignore[attr-defined]
        functions = {call.func for call in calls}
        special = {root: Use.ALONE, label: Use.LABEL}
        for node in ast.walk(root):
            use = special.get(node, Use.COMPUTED)
            if _is_call(node, "Q"):
                yield str(ast.literal_eval(node.args[0])), use  # type: ignore[attr-defined]
            elif isinstance(node, ast.Name) and not (
                node in functions or node.id in others
            ):
                yield node.id, use


def _is_call(node: ast.AST, function: str) -> bool:
    is_call = isinstance(node, ast.Call) and bool(node.args)
    return is_call and ast.unparse(node.func) == function  # type: ignore[attr-defined]


def _label(factor: Any) -> str:
    uses = list(_uses(factor, set()))
    if len(uses) != 1 or uses[0][1] == Use.COMPUTED:
        raise ValueError(
            f"After | come the names of columns, or a:b for pairs of labels, but not "
            f"{factor.expr!r}. Make it a column of the table."
        )
    return uses[0][0]
