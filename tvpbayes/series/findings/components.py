"""A series in its components: the level's lasting part and swing, growth, seasons and the error."""

import numpy as np
import pandas as pd

from tvpbayes.data.formula.recipe import INTERCEPT, TREND
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures, tables
from tvpbayes.results.ensemble import PATHS, Ensemble
from tvpbayes.series.likelihood.linked import LinkedLikelihood
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.series.predictor.state_space import SeriesPredictor

_NUMBERS_HELD = 25_000_000
_LEAST_DRAWS = 200


def table(ensemble: Ensemble, prob: float) -> pd.DataFrame:
    design = ensemble.design
    drawn = draw(ensemble, len(ensemble.draws))
    del drawn["jumps"]
    summary = mixtures.of_draws(np.stack(list(drawn.values()), axis=-1), prob)
    rows = tables.long(summary._asdict(), None, design.time, list(drawn))
    return rows.rename(columns={"coefficient": "component"})


def draw(ensemble: Ensemble, most: int) -> dict[str, Array]:
    """Draw each component, (D, T), and the part of `lasting` that its "jumps" make.

    With all of a fit's draws, they go with its own paths.
    """
    design = ensemble.design
    if INTERCEPT not in design.coefficients:
        raise ValueError("components() splits the level, and this formula has no intercept")
    names = ["lasting", "swing", "growth", "jumps", *design.recipe.seasons, "error"]
    room = max(_NUMBERS_HELD // (len(names) * len(design.time)), _LEAST_DRAWS)
    draws = mixtures.thin(ensemble.draws, min(most, room))

    def work(part: slice) -> Array:
        rng = generator(ensemble.seed, PATHS, part.start)
        return np.stack(_split(ensemble, draws.take(part), rng), axis=1)

    drawn = gather(work, len(draws), ensemble.likelihood.path_size)
    return dict(zip(names, drawn.swapaxes(0, 1), strict=True))


def _split(ensemble: Ensemble, draws: Draws, rng: np.random.Generator) -> list[Array]:
    likelihood = ensemble.likelihood
    predictor = ensemble.predictor
    assert isinstance(likelihood, SarrisLikelihood) and isinstance(predictor, SeriesPredictor)
    design = ensemble.design
    layout = likelihood.layout
    beta, states = predictor.draw_states(draws, rng)

    intercept = design.coefficients.index(INTERCEPT)
    options = layout.options(draws.values, NUMPY) * (layout.source == intercept)
    swing, growth, jumps = (
        (states * (options * readout).sum(axis=-2)[..., None, :]).sum(axis=-1)
        for readout in (layout.swing, layout.growth, layout.jumping)
    )
    lasting = likelihood.pivot.convert(beta, to_centred=True)[..., intercept] - swing
    if TREND in design.coefficients:
        at = design.coefficients.index(TREND)
        clock = _clock(design.X[:, at], design.complete)
        lasting = lasting + beta[..., at] * (clock - likelihood.pivot.at[at])
        growth = growth + beta[..., at] * np.gradient(clock)

    seasons = [
        np.where(design.complete, (beta[..., own] * design.X[:, own]).sum(axis=-1), np.nan)
        for own in design.recipe.seasons.values()
    ]
    response = (
        likelihood.predictors(draws) if isinstance(likelihood, LinkedLikelihood) else design.y
    )
    error = response - (beta * design.X).sum(axis=-1) - ensemble.offset
    return [lasting, swing, growth, jumps, *seasons, error]


def _clock(column: Array, complete: Array) -> Array:
    """Give `trend()` in every period, also where another regressor is missing."""
    periods = np.arange(len(column))
    return np.polyval(np.polyfit(periods[complete], column[complete], 1), periods)
