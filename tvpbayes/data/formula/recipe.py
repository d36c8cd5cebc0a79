"""A formula as fitted to a sample: all that is needed to turn any rows into regressors."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from tvpbayes.data.formula.evaluate import Evaluated, State
from tvpbayes.data.formula.expressions import Expression, Read
from tvpbayes.data.formula.functions import Categories
from tvpbayes.data.formula.parse import Terms, named_terms
from tvpbayes.data.limits import MAX_CANDIDATES, MAX_COEFFICIENTS, check_limit
from tvpbayes.data.names import listing

INTERCEPT = "Intercept"
TREND = "trend()"
# Stands for the log of zero in an offset, so that such a count is forecast as 0.
_NO_EXPOSURE = -100.0
_MANY_LEVELS = (
    "Each needs a coefficient. For a panel's units, leave it out: search(unit=...) and "
    "Rosenberg(effects='fixed') give each its own constant."
)


@dataclass(frozen=True)
class Coding:
    """The columns that one factor brings to a product. `matrix` has a row for each level."""

    factor: int
    label: str
    names: tuple[str, ...]
    levels: tuple[Any, ...] | None = None
    matrix: np.ndarray | None = None
    base: str | None = None

    def columns(self, values: Evaluated) -> np.ndarray:
        data = values.data
        if self.levels is None or self.matrix is None:
            if isinstance(data, Categories):
                raise ValueError(f"{self.label} held numbers when fitted, but now holds text.")
            return data
        labels = data.values if isinstance(data, Categories) else pd.Series(data[:, 0])
        found, distinct = pd.factorize(labels)
        position = {level: row for row, level in enumerate(self.levels)}
        unseen = [level for level in map(_plain, distinct) if level not in position]
        if unseen:
            raise ValueError(
                f"{self.label} has the new level {listing(map(repr, unseen))}. "
                f"The model knows {listing(map(repr, self.levels), most=12)}."
            )
        return self.matrix[np.array([position[_plain(x)] for x in distinct], dtype=int)[found]]


Product = tuple[Coding, ...]


@dataclass(frozen=True)
class Recipe:
    """The regressors as products of coded factors, named and ordered as formulaic has them.

    `terms` has the products of each term, by the labels of its factors. `offsets` has the position
    among `factors` of each regressor whose coefficient is 1.
    """

    response: Expression
    factors: tuple[Expression, ...]
    terms: dict[frozenset[str], list[Product]]
    state: State
    offsets: tuple[int, ...]

    def __post_init__(self) -> None:
        names = (*self.names, *self.offset_names)
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"Two regressors are called {name!r}. Rename the column.")

    @property
    def reads(self) -> list[Read]:
        """What the regressors read."""
        return [read for factor in self.factors for read in factor.reads]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(read.column for read in (*self.response.reads, *self.reads)))

    @property
    def response_column(self) -> str:
        """The column that the model explains. In `I(r - rf) ~ I(m - rf)` it is `r`."""
        given = {read.column for read in self.reads if read.lag == 0}
        own = [name for name in self.response.columns if name not in given]
        return (own or self.response.columns)[0]

    @property
    def made_of_response(self) -> list[str]:
        """Name the coefficients whose regressors read the `response_column`."""
        column = self.response_column
        lagging = [
            product
            for product in self.products
            if any(column in self.factors[coding.factor].columns for coding in product)
        ]
        return list(_names(lagging))

    @property
    def products(self) -> list[Product]:
        return [product for products in self.terms.values() for product in products]

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return _names(self.products)

    @functools.cached_property
    def groups(self) -> dict[str, list[int]]:
        """The positions of each term's coefficients. Only a `seasonal` one has several."""
        found: dict[str, list[int]] = {}
        for product in self.products:
            whole = len(product) == 1 and self.factors[product[0].factor].is_seasonal
            for name in _names([product]):
                found.setdefault(product[0].label if whole else name, []).append(
                    self.names.index(name)
                )
        return found

    @property
    def seasons(self) -> dict[str, list[int]]:
        return {term: own for term, own in self.groups.items() if term not in self.names}

    @property
    def seasonal(self) -> list[int]:
        """The positions of all their coefficients."""
        return [j for own in self.seasons.values() for j in own]

    @property
    def single_holidays(self) -> list[str]:
        """Name the coefficients of `holidays(..., each=True)`, each of which has a row a year."""
        alone = [product for product in self.products if len(product) == 1]
        holidays = [x for x in alone if self.factors[x[0].factor].is_holidays]
        return [name for x in holidays for name in x[0].names if name != x[0].label]

    @property
    def slopes(self) -> list[str]:
        """Name the coefficients other than the intercept and the seasons'."""
        return [name for name in self.groups if name in self.names and name != INTERCEPT]

    @property
    def controls(self) -> list[str]:
        """Name the slopes whose regressors read the data, and not the response."""
        own = self.made_of_response
        read = [x for x in self.products if any(self.factors[c.factor].columns for c in x)]
        return [name for name in _names(read) if name not in own]

    @property
    def offset_names(self) -> tuple[str, ...]:
        return tuple(self.factors[n].label for n in self.offsets)

    @property
    def categorical(self) -> set[str]:
        return {coding.label for product in self.products for coding in product if coding.levels}

    @property
    def bases(self) -> dict[str, str]:
        """The level that each factor's dummies are measured against, as text."""
        return {x.label: x.base for product in self.products for x in product if x.base is not None}

    @property
    def lasting_names(self) -> list[str]:
        """`names`, with dummies named by their term, which covers them whatever the levels."""
        found: list[str] = []
        for term, products in self.terms.items():
            spellings = (":".join(sorted(f"{mark}{x}{mark}" for x in term)) for mark in ("", "`"))
            dummies = any(coding.levels for product in products for coding in product)
            whole = [text for text in spellings if dummies and named_terms(text) == [term]]
            seasons = [x for x in term if len(term) == 1 and x in self.groups]
            found += whole[:1] or seasons or _names(products)
        return found

    def expand(self, names: Iterable[str], argument: str) -> dict[str, str]:
        """The coefficients that `names` cover, each with the name that covers it.

        A name is that of a coefficient or of a whole term. A coefficient's own name comes first.
        """
        covered: dict[str, str] = {}
        for name in names:
            if name in self.names:
                covered[name] = name
                continue
            terms = named_terms(name) if isinstance(name, str) else []
            if not terms or any(term not in self.terms for term in terms):
                raise ValueError(
                    f"{argument} names {name!r}; the coefficients are {list(self.names)}"
                )
            for coefficient in _names(x for term in terms for x in self.terms[term]):
                covered.setdefault(coefficient, name)
        return covered

    def matrix(self, factors: Sequence[Evaluated], rows: np.ndarray) -> np.ndarray:
        """A column for each regressor and then each offset, with zeros outside the mask `rows`."""
        result = np.zeros((len(rows), len(self.names) + len(self.offsets)))
        chosen = slice(None) if rows.all() else rows
        position = 0
        for product in self.products:
            columns = [coding.columns(factors[coding.factor].take(chosen)) for coding in product]
            for parts in itertools.product(*(part.T for part in reversed(columns))):
                with np.errstate(over="ignore", invalid="ignore"):
                    result[chosen, position] = math.prod(parts)
                position += 1
        for column, n in enumerate(self.offsets, position):
            data = factors[n].take(chosen).data
            if isinstance(data, Categories) or data.shape[1] != 1:
                raise ValueError(f"{self.factors[n].label} must be one column of numbers.")
            result[chosen, column] = np.where(np.isneginf(data[:, 0]), _NO_EXPOSURE, data[:, 0])
        return result

    def split(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The regressors and the offsets in a `matrix`."""
        k = len(self.names)
        return np.ascontiguousarray(matrix[..., :k]), matrix[..., k:].copy()


def _names(products: Iterable[Product]) -> tuple[str, ...]:
    return tuple(
        ":".join(reversed(parts)) or INTERCEPT
        for product in products
        for parts in itertools.product(*(coding.names for coding in reversed(product)))
    )


def code_terms(
    terms: Terms,
    factors: Sequence[Expression],
    values: Sequence[Evaluated],
    rows: np.ndarray,
    bases: Mapping[str, str],
) -> dict[frozenset[str], list[Product]]:
    """Fix the levels and contrasts of each categorical factor from the cells in `rows`."""
    if not terms:  # the formula has only offsets
        return {}
    categorical = tuple(isinstance(value.data, Categories) for value in values)
    for term in terms:
        # The search for a full-rank coding doubles with each categorical factor.
        check_limit(sum(categorical[factor] for factor in term), 6, "categories in one interaction")
    labels = [factor.label for factor in factors]
    coded = {}
    for own, products in _full_rank_products(terms, categorical):
        coded[frozenset(labels[n] for n in own)] = [
            tuple(_coding(n, labels[n], values[n], rows, less, bases) for n, less in product)
            for product in products
        ]
    sizes = ([len(coding.names) for coding in x] for products in coded.values() for x in products)
    check_limit(sum(map(math.prod, sizes)), MAX_COEFFICIENTS + MAX_CANDIDATES, "coefficients")
    return coded


@functools.lru_cache(maxsize=256)
def _full_rank_products(
    terms: Terms, categorical: tuple[bool, ...]
) -> list[tuple[list[int], list[list[tuple[int, bool]]]]]:
    """Ask formulaic, on a stand-in table, which factors must drop a level in which product."""
    columns = [pd.Categorical(["a", "b"]) if kind else [0.0, 1.0] for kind in categorical]
    stand_in = pd.DataFrame(dict(enumerate(columns)), index=range(2)).add_prefix("f")
    text = " + ".join(":".join(f"f{factor}" for factor in term) or "1" for term in terms)
    matrix: Any = Formula(f"0 + {text}").get_model_matrix(stand_in, context={}, output="numpy")
    return [
        (
            [int(factor.expr[1:]) for factor in term.term.factors if factor.expr != "1"],
            [[(int(x.factor.expr[1:]), x.reduced) for x in p.factors] for p in term.scoped_terms],
        )
        for term in matrix.model_spec.structure
    ]


def _coding(
    factor: int,
    label: str,
    values: Evaluated,
    rows: np.ndarray,
    reduced: bool,
    bases: Mapping[str, str],
) -> Coding:
    data = values.data
    if not isinstance(data, Categories):
        names = [label] if values.fields is None else [f"{label}[{x}]" for x in values.fields]
        return Coding(factor, label, tuple(names))
    found = data.levels
    if found is None:
        found = pd.Categorical(data.values[rows]).remove_unused_categories().categories
    check_limit(len(found), MAX_COEFFICIENTS, f"levels in {label}", _MANY_LEVELS)
    levels = [_plain(level) for level in found]
    if reduced and len(levels) < 2:
        raise ValueError(f"{label} has the single level {levels[0]!r}, so it explains nothing.")
    try:
        given = TreatmentContrasts if data.contrasts is None else data.contrasts
        given = given() if callable(given) else given
        contrasts: Any = given if isinstance(given, Contrasts) else CustomContrasts(given)
        has_base = reduced and isinstance(contrasts, TreatmentContrasts)
        kept = [level for level in levels if str(level) == bases.get(label)]
        if has_base and kept:
            contrasts = TreatmentContrasts(base=kept[0])
        coding = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
        template = contrasts.get_factor_format(levels, reduced_rank=reduced)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise ValueError(f"Cannot code the levels of {label}: {error}") from error
    names = [template.format(name=label, field=field) for field in coding.columns]
    matrix = np.asarray(coding, dtype=float)
    base = str(levels[int(matrix.any(axis=1).argmin())]) if has_base else None
    return Coding(factor, label, tuple(names), tuple(levels), matrix, base)


def _plain(level: Any) -> Any:
    """Whole numbers lose the ".0" that they gain on a calendar with gaps."""
    level = level.item() if isinstance(level, np.generic) else level
    return int(level) if isinstance(level, float) and level.is_integer() else level
