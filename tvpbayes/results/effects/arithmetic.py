"""Arithmetic on coefficients that are named as in the formula, such as "inf / (1 - lag(tbi))"."""

import ast
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from tvpbayes.data.formula import functions
from tvpbayes.data.formula.evaluate import PeriodTable
from tvpbayes.data.formula.expressions import bind
from tvpbayes.data.formula.parse import Piece
from tvpbayes.data.formula.safety import unsafe_terms
from tvpbayes.data.limits import MAX_FORMULA_LENGTH, check_limit
from tvpbayes.data.names import did_you_mean, listing
from tvpbayes.kernels.compiling import Array

# The others make regressors, so `lag(x)` or `I(x**2)` can only be the name of a coefficient.
_FUNCTIONS = functions.ELEMENTWISE - {"C", "I"}
_ALIAS = re.compile(r"_coefficient_(\d+)_")


def no_such(typed: str, known: Sequence[str], what: str = "coefficient") -> ValueError:
    hint = did_you_mean(typed, known) or f"It has {listing(map(repr, known), most=12)}."
    return ValueError(f"The model has no {what} {typed!r}. {hint}")


def compile_arithmetic(text: str, names: Sequence[str]) -> Callable[[Array], Array]:
    """The function that takes coefficients, shaped (..., k), to the value of `text`."""
    if not isinstance(text, str):
        raise TypeError(f"expression must be a string such as 'x / (1 - lag(y))', not {text!r}")
    check_limit(len(text), MAX_FORMULA_LENGTH, "characters in the expression")
    code = _with_aliases(text, names)
    quoted = re.search("`([^`]*)`", code)
    if quoted:
        raise no_such(_restored(quoted[1], names), names)
    try:
        tree = ast.parse(code, mode="eval").body
        code = ast.unparse(tree)
        stranger = next(_strangers(tree), None)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"Cannot read {text!r} as arithmetic on the coefficients, which are "
            f"{listing(map(repr, names), most=12)}. {did_you_mean(text, names, 0.8)}".strip()
        ) from None
    if stranger is not None:
        raise no_such(_restored(ast.unparse(stranger), names), names)
    used = {match[0]: int(match[1]) for match in _ALIAS.finditer(code)}
    if not used or unsafe_terms(f"y ~ I({code})"):
        raise ValueError(
            f"{text!r} must be arithmetic on coefficients, with + - * / ** and functions such as "
            "log, exp, abs or np.maximum."
        )
    expression = bind(Piece(text, code), list(used))

    def evaluate(beta: Array) -> Array:
        columns = {alias: pd.Series(beta[..., j].ravel()) for alias, j in used.items()}
        cells = pd.RangeIndex(beta[..., 0].size)
        found = PeriodTable(columns, 1, len(cells), {}, cells).evaluate(expression)
        return np.array(found.data).reshape(beta.shape[:-1])

    return evaluate


def _with_aliases(text: str, names: Sequence[str]) -> str:
    """Names such as `x:z` and `C(q)[T.2]` are not Python, so they are found in the text."""
    reserved = _ALIAS.search(text)
    if reserved:
        raise no_such(reserved[0], names)
    order = sorted(range(len(names)), key=lambda j: -len(names[j]))
    pattern = "|".join(f"({_pattern(unicodedata.normalize('NFC', names[j]))})" for j in order)

    def alias(match: re.Match[str]) -> str:
        return f"_coefficient_{order[(match.lastindex or 1) - 1]}_"

    return re.sub(pattern, alias, " ".join(unicodedata.normalize("NFC", text).split()))


def _pattern(name: str) -> str:
    """The name in backticks; and bare, with any spacing, unless it would pass for arithmetic."""
    quoted = f"`{re.escape(' '.join(name.split()))}`"
    try:
        if isinstance(ast.parse(name, mode="eval").body, ast.BinOp | ast.UnaryOp | ast.Constant):
            return quoted
    except (SyntaxError, ValueError):
        pass
    words = re.findall(r"\w+(?: \w+)*|\S", " ".join(name.split()))
    bare = " ?".join("['\"]" if word in "'\"" else re.escape(word) for word in words)
    return rf"{quoted}|(?<![\w.]){bare}(?![\w.(\[])"


def _restored(code: str, names: Sequence[str]) -> str:
    return _ALIAS.sub(lambda match: names[int(match[1])], code)


def _strangers(node: ast.AST) -> Iterator[ast.AST]:
    """The parts that are written like a coefficient, and are none."""
    match node:
        case ast.Name(id=name) if _ALIAS.fullmatch(name):
            pass
        case ast.Attribute(value=ast.Name(id="np")):
            pass
        case ast.Call(func=function) if getattr(function, "id", "") in _FUNCTIONS or (
            ast.unparse(function).startswith("np.")
        ):
            for argument in node.args:
                yield from _strangers(argument)
        case ast.Name() | ast.Call() | ast.Subscript() | ast.Attribute():
            yield node
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _strangers(child)
