"""A few joint draws of a `Sarris` fit's paths: enough for two digits, and quick to make."""

from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures
from tvpbayes.results.ensemble import PATHS, Ensemble
from tvpbayes.series.findings.regimes import Regimes, jump_dates
from tvpbayes.series.likelihood.sarris import SarrisLikelihood

_DRAWS = 600
_LEAST = 200
_NUMBERS = 10_000_000


class Paths(NamedTuple):
    ensemble: Ensemble
    draws: Draws
    centred: Array  # as in `Pivot`, (D, T, k)

    @classmethod
    def of(cls, ensemble: Ensemble, count: int = _DRAWS) -> "Paths":
        if count >= len(ensemble.draws):
            every = ensemble.path_draws(True)
            if every is not None:
                return cls(ensemble, ensemble.draws, every)
        draws = mixtures.thin(
            ensemble.draws, min(count, max(_NUMBERS // max(ensemble.design.X.size, 1), _LEAST))
        )

        def work(part: slice) -> Array:
            rng = generator(ensemble.seed, PATHS, part.start)
            return ensemble.predictor.draw_paths(draws.take(part), rng)

        paths = gather(work, len(draws), ensemble.likelihood.path_size)
        return cls(ensemble, draws, paths @ ensemble.likelihood.pivot.to_centred.T)

    def term(self, name: str) -> Array:
        """A coefficient, or the curve that a seasonal term adds to y: (D, T)."""
        design = self.ensemble.design
        if name in design.coefficients:
            return self.centred[..., design.coefficients.index(name)]
        own = design.recipe.groups[name]
        return np.einsum("dtk,tk->dt", self.centred[..., own], design.X[:, own])

    def regimes(self, name: str) -> Regimes | None:
        assert isinstance(self.ensemble.likelihood, SarrisLikelihood)
        layout = self.ensemble.likelihood.layout
        every, some = (jump_dates(layout, x, name) for x in (self.ensemble.draws, self.draws))
        return Regimes.of(every, some, self.term(name))
