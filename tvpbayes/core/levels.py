"""A normal prior on some of the levels b, which are the coefficients before any drift."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array


class Normal(NamedTuple):
    mean: float
    sd: float


class LevelPrior(NamedTuple):
    """The levels at `columns` are jointly normal, and any others are flat.

    Candidates for selection come first. They are independent of each other.
    """

    columns: Array  # (p,)
    mean: Array  # (p,)
    cov: Array  # (p, p)

    @classmethod
    def of(cls, design: Design, by_column: Mapping[int, Normal]) -> "LevelPrior":
        """Join independent priors."""
        forced = design.forced
        columns = sorted(by_column, key=lambda j: (forced[j], j))
        mean, sd = np.transpose([by_column[j] for j in columns])
        return cls(columns=np.array(columns), mean=mean, cov=np.diag(sd**2))

    def as_rows(self, count: int) -> tuple[Array, Array, Array]:
        """Write the prior as p independent rows that observe b, which has `count` levels.

        Gives their regressors, responses and variances. The regressors are triangular, with ones on
        the diagonal. So the density needs no correction, and a candidate's row reads it alone.
        """
        root = np.linalg.cholesky(self.cov)
        rotation = np.tril(np.linalg.inv(root / np.diag(root)))
        regressors = np.zeros((len(self.columns), count))
        regressors[:, self.columns] = rotation
        return regressors, rotation @ self.mean, np.diag(root) ** 2
