"""The formula as polynomials in the lag operator L:

    a(L) y_t = b(L) x_t + the rest,        with the long-run effect b(1) / a(1).

Every term, offset and the response is first written as a weighted sum of lagged *series*, which are
the parts that are not linear, such as `log(x)` or `x:z`. So `diff(x)` counts as x less its lag.
"""

import ast
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.data.formula.evaluate import State
from tvpbayes.data.formula.expressions import Expression, bind, called, reads_of
from tvpbayes.data.formula.parse import parse_formula
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import batches
from tvpbayes.results.effects.arithmetic import no_such


class Series(NamedTuple):
    """`code` is the same at every lag. `fields` are the levels or columns that are meant."""

    code: tuple[str, ...]
    fields: tuple[str, ...]
    columns: frozenset[str]


# The weight of each series at each lag. Constants are left out.
Sum: TypeAlias = dict[tuple[Series, int], float]
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Polynomials:
    """A row of `own` and `given` for each coefficient, and a last one for the known weights.

    Attributes:
        lags: Those of the response, (p,).
        own: The weights on them, (k + 1, p).
        given: The weights in b(1), (k + 1,).
        held: The terms that also use the regressor, but not as a sum of its lags.
    """

    lags: Array
    own: Array
    given: Array
    held: list[str]

    def long_run(self, beta: Array) -> Array:
        """Give the long-run effect at (..., k) coefficients, or NaN if the lags are unstable."""
        ar = beta @ self.own[:-1] + self.own[-1]
        with np.errstate(all="ignore"):
            ratio = (beta @ self.given[:-1] + self.given[-1]) / (1 - ar.sum(axis=-1))
        return np.where(is_stable(ar, self.lags), ratio, np.nan)


def is_stable(ar: Array, lags: Array) -> Array:
    """Whether all roots of `1 - sum(ar L^lags)` lie outside the unit circle. `ar` is (..., p)."""
    stable = np.array(np.abs(ar).sum(axis=-1) < 1)
    unsure = ~stable & (ar.sum(axis=-1) < 1)
    doubtful = ar[unsure]
    order = int(lags.max(initial=0))
    found = np.ones(len(doubtful), dtype=bool)
    # Levinson's recursion, run backwards, gives partial autocorrelations, all inside (-1, 1) if so.
    for part in batches(len(doubtful), order):
        full = np.zeros((order, part.stop - part.start))
        full[lags - 1] = doubtful[part].T
        with np.errstate(all="ignore"):
            while len(full):
                found[part] &= np.abs(full[-1]) < 1
                full = (full[:-1] + full[-1] * full[:-1][::-1]) / (1 - full[-1] ** 2)
    stable[unsure] = found
    return stable


class Equation:
    """A design's terms, split into the response's lags and the rest."""

    def __init__(self, design: Design) -> None:
        recipe = design.recipe
        column = design.recipe.response_column
        self.design = design
        self.terms = dict(zip(design.input_names, _terms(design), strict=True))
        response = _sum(recipe.response.tree(), recipe.state)
        keys = [key for key in response if column in key[0].columns]
        if not keys:
            raise ValueError(f"The response {design.response} does not depend on {column}.")
        now = min(keys, key=lambda key: key[1])
        # If `diff(y)` is explained by `lag(y)`, as in error correction, it is y that settles.
        for settling in (response, {now: 1.0}):
            parts = [_divide(x, settling, now) for x in (*self.terms.values(), response)]
            tangled = [
                name
                for name, (own, rest) in zip([*self.terms, design.response], parts, strict=True)
                if _uses(rest, {column}) or (name in self.terms and min(own, default=1) < 1)
            ]
            if not tangled:
                break
        else:
            raise ValueError(
                f"There is no long-run effect, since {listing(tangled)} is not a sum of earlier "
                f"values of {design.response}. Write the quantity that you mean with derive()."
            )
        self.of_response = settling is response
        # The response's other parts go to the right-hand side, with the offsets.
        self._signs = np.r_[np.ones(len(self.terms)), -1.0] / parts[-1][0][0]
        self.lags = np.array(sorted({lag for own, _ in parts for lag in own} - {0}), dtype=int)
        self.own = self._rows([[own.get(lag, 0.0) for lag in self.lags] for own, _ in parts])
        self.rests = [rest for _, rest in parts]

    def _rows(self, weights: list) -> Array:
        """Turn a row for each term, and one for the response, into the rows of `Polynomials`."""
        signed = (np.array(weights).T * self._signs).T
        k = len(self.design.coefficients)
        return np.concatenate([signed[:k], signed[k:].sum(axis=0, keepdims=True)])

    def polynomials(self, name: str) -> Polynomials:
        """Give the lag polynomials of a regressor, which may be there only through its lags."""
        if not isinstance(name, str):
            raise TypeError(f"name must be that of a regressor, not {name!r}")
        regressor = self._read(name)
        column = self.design.recipe.response_column
        if _uses(regressor, {column}):
            raise ValueError(f"{name} is made of the response. Name another regressor.")
        parts = [_divide(x, regressor, next(iter(regressor))) for x in self.rests if regressor]
        if not any(own for own, _ in parts):
            raise no_such(name, list(self.regressors()), "regressor")
        series = next(iter(regressor))[0]
        names = [*self.terms, self.design.response]
        held = [
            term
            for term, (_, rest) in zip(names, parts, strict=True)
            if any(x.columns & series.columns and not _are_levels(x, series) for x, _ in rest)
        ]
        given = self._rows([sum(own.values()) for own, _ in parts])
        return Polynomials(self.lags, self.own, given, held)

    def regressors(self) -> Iterator[str]:
        """The coefficients that are no mere lags of another, or of the response."""
        seen: list[Sum] = []
        for name in sorted(self.design.coefficients, key=lambda x: (len(self.terms[x]), len(x))):
            term = self.terms[name]
            if not term or _uses(term, {self.design.recipe.response_column}):
                continue
            if all(_divide(term, x, next(iter(x)))[1] for x in seen):
                seen.append(term)
                yield name

    def _read(self, name: str) -> Sum:
        if name in self.terms:
            return self.terms[name]
        recipe = self.design.recipe
        try:
            parsed = parse_formula(f"y ~ 0 + {name}")
            (factor,) = parsed.factors
            return _sum(bind(factor, recipe.columns).tree(), recipe.state)
        except (ValueError, KeyError):
            return {}


def _uses(total: Sum, columns: set[str] | frozenset[str]) -> bool:
    return any(series.columns & columns for series, _ in total)


def _are_levels(one: Series, other: Series) -> bool:
    return one.code == other.code and one.fields != other.fields


def _divide(total: Sum, by: Sum, lead: tuple[Series, int]) -> tuple[dict[int, float], Sum]:
    """q and the rest, with `total = q(L) by + rest`. `lead` is a part of `by`."""
    own = [lag for series, lag in by if series == lead[0]]
    lags = [lag for series, lag in total if series == lead[0]]
    quotient = {}
    rest = dict(total)
    first = min(own)
    if lags:
        for shift in range(min(lags) - first, max(lags) - max(own) + 1):
            weight = rest.get((lead[0], first + shift), 0.0) / by[lead[0], first]
            if weight:
                quotient[shift] = weight
                rest = _plus(rest, {(x, lag + shift): w for (x, lag), w in by.items()}, -weight)
    return quotient, rest


def _plus(one: Sum, other: Sum, times: float) -> Sum:
    total = {key: one.get(key, 0.0) + times * other.get(key, 0.0) for key in one | other}
    return {key: w for key, w in total.items() if abs(w) > _ROUNDING * abs(one.get(key, 0.0))}


def _terms(design: Design) -> Iterator[Sum]:
    """Parse the term of each coefficient, and then of each offset."""
    recipe = design.recipe
    for product in recipe.products:
        factors = [recipe.factors[coding.factor] for coding in product]
        fields = [[name.removeprefix(x.label) for name in x.names] for x in reversed(product)]
        for chosen in itertools.product(*fields):
            if chosen == ("",):
                yield _sum(factors[0].tree(), recipe.state)
            else:
                yield _series(list(zip(reversed(factors), chosen, strict=True)))
    for position in recipe.offsets:
        yield _sum(recipe.factors[position].tree(), recipe.state)


def _sum(node: ast.expr, state: State) -> Sum:
    match node:
        case ast.Call(func=ast.Name(id="I"), args=[inner]) | ast.UnaryOp(ast.UAdd(), inner):
            return _sum(inner, state)
        case ast.Call(func=ast.Name(id="_lag"), args=[inner, periods]):
            shift = ast.literal_eval(periods)
            return {(x, lag + shift): w for (x, lag), w in _sum(inner, state).items()}
        case ast.Call(
            args=[ast.Constant(key), ast.Name("center" | "scale" | "standardize"), inner, *_]
        ) if called(node) == "_learn":
            size = state[str(key)]["transform"].get("scale") or 1.0
            return _plus({}, _sum(inner, state), 1 / float(size))
        case ast.UnaryOp(ast.USub(), inner):
            return _plus({}, _sum(inner, state), -1.0)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            times = 1.0 if isinstance(sign, ast.Add) else -1.0
            return _plus(_sum(left, state), _sum(right, state), times)
        case ast.BinOp(left, ast.Mult(), right) if factor := _number(left):
            return _plus({}, _sum(right, state), factor)
        case ast.BinOp(left, ast.Mult() | ast.Div() as sign, right) if factor := _number(right):
            return _plus({}, _sum(left, state), factor ** (-1 if isinstance(sign, ast.Div) else 1))
    constant = next(reads_of(node), None) is None
    return {} if constant else _series([(Expression("", ast.unparse(node)), "")])


def _number(node: ast.expr) -> float | None:
    """The value of plain arithmetic on numbers."""
    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.UnaryOp(ast.USub(), inner) if size := _number(inner):
            return -size
        case ast.BinOp(left, sign, right) if (a := _number(left)) and (b := _number(right)):
            results: dict[type, float] = {ast.Add: a + b, ast.Sub: a - b, ast.Mult: a * b}
            return (results | {ast.Div: a / b}).get(type(sign))
    return None


def _series(factors: list[tuple[Expression, str]]) -> Sum:
    """A product of factors, each with the level or column that is meant, as one series."""
    reads = [read for factor, _ in factors for read in factor.reads]
    lag = min((read.lag for read in reads), default=0)
    parts = sorted((ast.unparse(_lags_inside(x.tree(), -lag)), field) for x, field in factors)
    code, fields = (tuple(part[n] for part in parts) for n in (0, 1))
    return {(Series(code, fields, frozenset(read.column for read in reads)), lag): 1.0}


def _lags_inside(tree: ast.AST, lag: int) -> ast.AST:
    """Move every lag onto a column, so that `lag(log(x))` and `np.log(lag(x))` are the same."""

    class Move(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            if called(node) == "_lag":
                return _lags_inside(node.args[0], lag + ast.literal_eval(node.args[1]))
            if called(node) == "_column":
                return ast.Tuple([node.args[0], ast.Constant(lag)])
            if ast.unparse(node.func).startswith("np."):
                node.func = ast.Name(called(node))
            return self.generic_visit(node)

    return Move().visit(tree)
