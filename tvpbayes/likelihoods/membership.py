"""Which subgroup each unit of a panel belongs to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design, Future
from tvpbayes.data.names import find_column, listing
from tvpbayes.kernels.compiling import Array


@dataclass(frozen=True)
class Membership:
    """Without a `column`, all units form one group."""

    codes: Array
    labels: pd.Index
    column: str | None = None
    unit_column: str | None = None

    @classmethod
    def read(cls, design: Design, groups: str | None) -> "Membership":
        assert design.units is not None
        if groups is None:
            return cls(np.zeros(len(design.units), dtype=np.int64), pd.Index([0]))
        column = str(find_column(groups, list(design.frame.columns)))
        stated = _stated(design.frame, design.unit_column, column).reindex(design.units)
        if stated.isna().any():
            raise ValueError(f"{column!r} gives no group for {_names(stated.index[stated.isna()])}")
        codes, labels = pd.factorize(stated)
        if not 1 < len(labels) < len(codes):
            raise ValueError(
                f"{column!r} puts {len(codes)} units in {len(labels)} group(s). groups needs at "
                "least two, and one with several units"
            )
        return cls(codes.astype(np.int64), pd.Index(labels), column, design.unit_column)

    @property
    def count(self) -> int:
        return len(self.labels)

    def of_future(self, future: Future, fitted: Array) -> Array:
        """The group of each unit asked for. `fitted` is its place in the panel, or -1."""
        assert future.units is not None
        if self.column is None:
            return np.zeros(len(fitted), dtype=np.int64)
        frame = future.frame.reindex(columns=[self.unit_column, self.column])
        stated = _stated(frame, self.unit_column, self.column).reindex(future.units)
        codes, given = self.labels.get_indexer(stated), stated.notna().to_numpy()
        if (unknown := given & (codes < 0)).any():
            raise ValueError(
                f"{self.column!r} has the new group {_names(stated[unknown].unique())}; the fitted "
                f"ones are {_names(self.labels)}"
            )
        if (lacking := ~given & (fitted < 0)).any():
            raise ValueError(
                f"the new unit {_names(future.units[lacking])} needs its group in {self.column!r}"
            )
        if (moved := given & (fitted >= 0) & (codes != self.codes[fitted])).any():
            raise ValueError(f"{_names(future.units[moved])} was fitted in another {self.column!r}")
        return np.where(fitted >= 0, self.codes[fitted], codes)


def _stated(frame: pd.DataFrame, unit: str | None, column: str) -> pd.Series:
    """Each unit's one group, for the units that state any."""
    pairs = pd.DataFrame({"unit": frame[unit].to_numpy(), "group": frame[column].to_numpy()})
    pairs = pairs.dropna().drop_duplicates()
    if (repeated := pairs["unit"].duplicated()).any():
        moving = _names(pairs["unit"][repeated].unique())
        raise ValueError(f"a unit must stay in one group, but {column!r} changes for {moving}")
    return pairs.set_index("unit")["group"].astype(object)


def _names(labels: pd.Index | Array) -> str:
    return listing(map(repr, labels.tolist()))
