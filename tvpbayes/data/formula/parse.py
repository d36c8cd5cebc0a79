"""Split a formula into its response and terms. Nothing is evaluated here."""

import ast
import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from tvpbayes.data.limits import MAX_FORMULA_LENGTH, check_limit
from tvpbayes.data.names import in_formula

_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`([^`]+)`""")
_ALIAS = re.compile(r"_quoted_(\d+)_")
_MAX_EXPANSION = 10_000

Terms = tuple[tuple[int, ...], ...]


class Piece(NamedTuple):
    """One factor of a formula, as it is shown and as Python. `Q("name")` is a column."""

    label: str
    code: str


class ParsedFormula(NamedTuple):
    """Each term is a product of `factors`, given by position. The intercept is the empty one."""

    response: Piece
    factors: tuple[Piece, ...]
    terms: Terms


def parse_formula(formula: str) -> ParsedFormula:
    """Parse `response ~ terms`."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string such as 'y ~ x', not {type(formula).__name__}.")
    check_limit(len(formula), MAX_FORMULA_LENGTH, "characters in the formula")
    if _ALIAS.search(formula):
        raise ValueError("Names of the form _quoted_0_ are reserved in a formula.")
    return _parse(formula)


@functools.lru_cache(maxsize=256)
def _parse(formula: str) -> ParsedFormula:
    quoted: list[str] = []

    # formulaic's own aliases for `such names` can draw on NumPy's global random state.
    def alias(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        if match[1] not in quoted:
            quoted.append(match[1])
        return f" _quoted_{quoted.index(match[1])}_ "

    def restore(text: str, write: Callable[[str], str] = in_formula) -> str:
        return _ALIAS.sub(lambda match: write(quoted[int(match[1])]), text)

    def piece(factor: Any) -> Piece:
        method = factor.eval_method.value
        if method == "literal":
            raise ValueError(
                f"{factor.expr} cannot stand alone in the formula {formula!r}. "
                "Put arithmetic inside I(), as in I(2 * x)."
            )
        if method == "lookup":
            name = restore(factor.expr, str)
            return Piece(name, f"Q({name!r})")
        ast.parse(factor.expr, mode="eval")
        return Piece(restore(factor.expr), restore(factor.expr, "Q({!r})".format))

    text = _QUOTED.sub(alias, formula)
    try:
        _count_terms(DefaultFormulaParser().get_ast(text))
        parsed: Any = Formula(text)
        left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
        if not isinstance(left, SimpleFormula) or not isinstance(right, SimpleFormula):
            raise ValueError(f"The formula {formula!r} must have the form 'response ~ regressors'.")
        if len(left) != 1 or len(left[0].factors) != 1:
            raise ValueError(
                f"The formula {formula!r} must have one response. "
                "Put arithmetic inside I(), as in I(a - b) ~ x."
            )
        response = piece(left[0].factors[0])
        products = [[] if str(term) == "1" else list(map(piece, term.factors)) for term in right]
    except (FormulaicError, SyntaxError, RecursionError, MemoryError, LookupError) as error:
        reason = restore(str(error).partition("\n")[0])
        if "Missing operator" in reason:
            reason += " A name with spaces goes between backticks: `real gdp`."
        elif "Numeric literals" in reason:
            reason = "a number cannot be a term. Put arithmetic inside I(), as in I(2 * x)."
        raise ValueError(f"Cannot read the formula {formula!r}: {reason}") from None
    if not products:
        raise ValueError(f"The formula {formula!r} has no regressors and no intercept.")
    factors = tuple(dict.fromkeys(factor for product in products for factor in product))
    terms = tuple(tuple(map(factors.index, product)) for product in products)
    return ParsedFormula(response, factors, terms)


def _count_terms(node: Any) -> int:
    """Bound the work of expanding products and powers, which grows exponentially."""
    if not hasattr(node, "operator"):
        return 1
    symbol = node.operator.symbol
    if symbol == ".":
        raise ValueError("A formula cannot use '.' for all other columns. List the regressors.")
    counts = [_count_terms(argument) for argument in node.args]
    if symbol in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        if not power.isdigit() or int(power) > 20:
            raise ValueError("A power of terms must be a small whole number. For x^p use I(x**p).")
        if counts[0] == 1 and int(power) > 1:
            # By the rules of formulas this is x itself, which nobody means.
            raise ValueError(f"To raise a regressor to a power, write I(x**{power}).")
        count = counts[0] ** int(power)
    elif symbol == ":":
        count = counts[0] * counts[1]
    elif symbol == "*":
        count = counts[0] * counts[1] + sum(counts)
    else:
        count = sum(counts)
    check_limit(count, _MAX_EXPANSION, "products in the formula")
    return count
