"""The variables of a VAR, and the formula of each one's equation. Nothing is evaluated here."""

import ast
import contextlib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.formula.parse import Piece, parse_formula
from tvpbayes.data.limits import MAX_COEFFICIENTS, check_limit
from tvpbayes.data.names import did_you_mean, find_column, in_formula, listing


@dataclass(frozen=True)
class Variables:
    """n variables with p lags, in order.

    The coefficients of equation i are the intercept; lag 1 of all n variables, and so on to lag p;
    the present values of the i variables before it; and those of `exog`.
    """

    pieces: tuple[Piece, ...]
    lags: int
    exog: tuple[str, ...]

    @classmethod
    def read(
        cls, variables: Any, lags: Any, exog: Any, columns: Sequence[Hashable] = ()
    ) -> "Variables":
        """Read a user's arguments. One of the `columns` may be named as it is, spaces and all."""
        if isinstance(lags, bool) or not isinstance(lags, int | np.integer):
            raise TypeError(f"lags must be a whole number, not {lags!r}")
        if lags < 1:
            raise ValueError(f"lags must be at least 1, not {lags}")
        texts = _texts(variables, "variables", columns)
        terms = _texts(exog, "exog", columns)
        if len(texts) < 2:
            raise ValueError(
                f"A VAR needs a list of two variables or more, such as ['inf', 'rate'], not "
                f"{variables!r}. For one series, use search('y ~ lag(y)', data)."
            )
        check_limit(
            len(texts) * (int(lags) + 1) + len(terms),
            MAX_COEFFICIENTS,
            f"coefficients in the last equation of {len(texts)} variables with {lags} lag(s)",
            "Use fewer variables or lags.",
        )
        found = cls(tuple(map(_variable, texts)), int(lags), tuple(map(_term, terms)))
        twice = [name for name in dict.fromkeys(found.names) if found.names.count(name) > 1]
        if twice:
            raise ValueError(f"The variables name {listing(twice)} twice.")
        return found

    @property
    def names(self) -> list[str]:
        return [piece.label for piece in self.pieces]

    @property
    def expressions(self) -> list[str]:
        """The variables, as a formula writes them."""
        return [in_formula(x.label) if _is_column(x) else x.label for x in self.pieces]

    @property
    def formulas(self) -> list[str]:
        written = self.expressions
        lagged = [
            f"lag({x})" if lag == 1 else f"lag({x}, {lag})"
            for lag in range(1, self.lags + 1)
            for x in written
        ]
        present = [
            x if is_term(piece) else f"I({x})"
            for x, piece in zip(written, self.pieces, strict=True)
        ]
        return [
            f"{x} ~ {' + '.join([*lagged, *present[:i], *self.exog])}"
            for i, x in enumerate(written)
        ]

    def by_period(self, spans: Sequence[int]) -> "Variables":
        """Put a column of its own parts in the place of each variable that sums several periods."""
        pieces = list(self.pieces)
        for position, span in enumerate(spans):
            if span > 1:
                name = self.names[position].replace("`", "")
                pieces[position] = _variable(in_formula(f"{name} per period"))
        return replace(self, pieces=tuple(pieces))

    @property
    def lagged(self) -> slice:
        """Where the lags are among the coefficients of any equation."""
        return slice(1, 1 + len(self.pieces) * self.lags)

    def present(self, equation: int) -> slice:
        return slice(self.lagged.stop, self.lagged.stop + equation)

    def exogenous(self, equation: int) -> slice:
        return slice(self.lagged.stop + equation, None)

    def find(self, name: Any) -> int | None:
        """Give the position of a variable, however its expression is spelled."""
        if name in self.names:
            return self.names.index(name)
        spellings = [_bare(name)]
        with contextlib.suppress(ValueError):  # it is no expression
            spellings.append(_bare(_variable(str(name)).label))
        for position, known in enumerate(self.names):
            if _bare(known) in spellings:
                return position
        return None

    def position(self, name: Any, argument: str) -> int:
        found = self.find(name)
        if found is None:
            hint = did_you_mean(str(name), self.names)
            known = listing(map(repr, self.names), most=MAX_COEFFICIENTS)
            raise ValueError(
                f"{argument} names {name!r}; the variables are {known}. {hint}".strip()
            )
        return found


class ByVariable(dict[str, Any]):
    """A dict by the variables' names, which also takes a variable as the user spelled it."""

    def __init__(self, variables: Variables, values: Iterable[Any]) -> None:
        super().__init__(zip(variables.names, values, strict=True))
        self._variables = variables

    def __missing__(self, name: Any) -> Any:
        try:
            position = self._variables.position(name, "equations")
        except ValueError as error:
            raise KeyError(str(error)) from None
        return self[self._variables.names[position]]

    def __contains__(self, name: object) -> bool:
        return self._variables.find(name) is not None

    def get(self, name: Any, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def _bare(name: Any) -> str:
    return "".join(str(name).replace("`", "").split())


def _texts(given: Any, argument: str, columns: Sequence[Hashable]) -> list[str]:
    items = [] if given is None else [given] if isinstance(given, str) else given
    listed = isinstance(items, list | tuple | pd.Index | np.ndarray)  # a set has no order
    if not listed or not all(isinstance(x, str) for x in items):
        raise TypeError(
            f"{argument} must be a list of the data's columns or of expressions, as strings, not "
            f"{type(given).__name__ if not listed else list(items)!r:.80}"
        )
    return [str(x) if find_column(x, columns) is None else in_formula(str(x)) for x in items]


def _variable(text: str) -> Piece:
    if "~" in text.replace(" ", "") and "`" not in text:
        raise ValueError(f"A VAR takes a list of variables, and no formula such as {text!r}.")
    return parse_formula(f"{text} ~ 1").response


def _term(text: str) -> str:
    parsed = parse_formula(f"y ~ {text}")
    if parsed.offsets or () not in parsed.terms or not parsed.factors:
        raise ValueError(
            f"exog adds regressors to every equation, and {text!r} does not. Each equation keeps "
            "its intercept, and has no offset."
        )
    return text


def _is_column(piece: Piece) -> bool:
    return piece.code == f"Q({piece.label!r})"


def is_term(piece: Piece) -> bool:
    """Whether it can stand among regressors without `I()`."""
    tree = ast.parse(piece.code, mode="eval").body
    return isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)
