"""Turn the values of a formula's factors into the columns of the regressor matrix."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from tvpbayes.data.formula.evaluate import Values
from tvpbayes.data.formula.functions import Categories
from tvpbayes.data.limits import MAX_COEFFICIENTS, check_limit
from tvpbayes.data.names import listing

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Block:
    """The columns that one factor brings to a product. `coding` has a row for each level."""

    factor: int
    label: str
    names: tuple[str, ...]
    levels: tuple[Any, ...] | None = None
    coding: np.ndarray | None = None

    def columns(self, values: Values) -> np.ndarray:
        data = values.data
        if self.levels is None or self.coding is None:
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
        return self.coding[np.array([position[_plain(x)] for x in distinct], dtype=int)[found]]


@dataclass(frozen=True)
class Encoding:
    """The regressors as products of blocks, named and ordered as formulaic has them."""

    products: tuple[tuple[Block, ...], ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            ":".join(reversed(parts)) or INTERCEPT
            for product in self.products
            for parts in itertools.product(*(block.names for block in reversed(product)))
        )

    def matrix(self, factors: Sequence[Values], rows: np.ndarray) -> np.ndarray:
        """The regressors, shape (cells, k), with zeros outside the mask `rows`."""
        result = np.zeros((len(rows), len(self.names)))
        chosen = slice(None) if rows.all() else rows
        position = 0
        for product in self.products:
            blocks = [block.columns(factors[block.factor].take(chosen)) for block in product]
            for parts in itertools.product(*(block.T for block in reversed(blocks))):
                with np.errstate(over="ignore", invalid="ignore"):
                    result[chosen, position] = math.prod(parts)
                position += 1
        return result


def learn_encoding(
    terms: tuple[tuple[int, ...], ...],
    labels: Sequence[str],
    factors: Sequence[Values],
    rows: np.ndarray,
) -> Encoding:
    """Fix the levels and contrasts of each categorical factor from the cells in `rows`."""
    categorical = tuple(isinstance(values.data, Categories) for values in factors)
    for term in terms:
        # The search for a full-rank coding doubles with each categorical factor.
        check_limit(sum(categorical[factor] for factor in term), 6, "categories in one interaction")
    products = tuple(
        tuple(
            _block(factor, labels[factor], factors[factor], rows, reduced)
            for factor, reduced in product
        )
        for product in _full_rank_products(terms, categorical)
    )
    count = sum(math.prod(len(block.names) for block in product) for product in products)
    check_limit(count, MAX_COEFFICIENTS, "coefficients")
    encoding = Encoding(products)
    names = encoding.names
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"Two regressors are called {name!r}. Rename the column.")
    return encoding


@functools.lru_cache(maxsize=256)
def _full_rank_products(
    terms: tuple[tuple[int, ...], ...], categorical: tuple[bool, ...]
) -> list[list[tuple[int, bool]]]:
    """Ask formulaic, on a stand-in table, which factors must drop a level in which product."""
    stand_in = pd.DataFrame(
        {
            f"f{factor}": pd.Categorical(["a", "b"]) if is_categorical else [0.0, 1.0]
            for factor, is_categorical in enumerate(categorical)
        },
        index=range(2),
    )
    text = " + ".join(":".join(f"f{factor}" for factor in term) or "1" for term in terms)
    matrix: Any = Formula(f"0 + {text}").get_model_matrix(stand_in, context={}, output="numpy")
    return [
        [(int(scoped.factor.expr[1:]), scoped.reduced) for scoped in product.factors]
        for term in matrix.model_spec.structure
        for product in term.scoped_terms
    ]


def _block(factor: int, label: str, values: Values, rows: np.ndarray, reduced: bool) -> Block:
    data = values.data
    if not isinstance(data, Categories):
        names = [label] if values.fields is None else [f"{label}[{x}]" for x in values.fields]
        return Block(factor, label, tuple(names))
    found = data.levels
    if found is None:
        found = pd.Categorical(data.values[rows]).remove_unused_categories().categories
    check_limit(len(found), MAX_COEFFICIENTS, f"levels in {label}", "Each needs a coefficient.")
    levels = [_plain(level) for level in found]
    if reduced and len(levels) < 2:
        raise ValueError(f"{label} has the single level {levels[0]!r}, so it explains nothing.")
    try:
        contrasts = _contrasts(data.contrasts)
        coding = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
        template = contrasts.get_factor_format(levels, reduced_rank=reduced)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise ValueError(f"Cannot code the levels of {label}: {error}") from error
    names = [template.format(name=label, field=field) for field in coding.columns]
    return Block(factor, label, tuple(names), tuple(levels), np.asarray(coding, dtype=float))


def _contrasts(given: Any) -> Any:
    if given is None:
        return TreatmentContrasts()
    given = given() if callable(given) else given
    return given if isinstance(given, Contrasts) else CustomContrasts(given)


def _plain(level: Any) -> Any:
    """Whole numbers lose the ".0" that they gain on a calendar with gaps."""
    level = level.item() if isinstance(level, np.generic) else level
    return int(level) if isinstance(level, float) and level.is_integer() else level
