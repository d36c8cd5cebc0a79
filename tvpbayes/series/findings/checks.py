"""What a formula lacks: the evidence for each of some terms that it could add.

A candidate's columns W get a normal prior that moves y by about one residual sd. Given a draw's
covariance, its Bayes factor has a formula, and the mean of that over the draws is the whole one.
"""

import contextlib
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tvpbayes.data.design import Design, error_scale
from tvpbayes.data.formula.evaluate import CLOCK
from tvpbayes.data.formula.expressions import bind
from tvpbayes.data.formula.parse import parse_formula
from tvpbayes.data.names import in_formula
from tvpbayes.data.timeline.seasons import YEAR
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.series import simulation, smoother
from tvpbayes.results import mixtures
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.series.likelihood.state_space import SeriesLikelihood

_DRAWS = 40
_LAG = re.compile(r"lag\((.*?)(?:, (?:\w+=)?(\d+))?\)")


class Check(NamedTuple):
    term: str
    probability: float
    effect: Array  # on each row, at the posterior mean of its coefficients


def _candidates(design: Design, absent: Collection[str]) -> Iterator[str]:
    recipe = design.recipe
    period = design.recipe.state[CLOCK]["clock"].usual_period()
    if period is not None:
        yield "seasonal()"
    if period in (5, 6, 7) and len(design.time) > 70 * period:
        yield f"seasonal({YEAR})"

    def written(label: str) -> str:
        return in_formula(label) if label in design.frame.columns else label

    own = written(design.response)
    lags = {own: 0} if design.family == "gaussian" else {}
    plain = []
    for factor in recipe.factors:
        dated = set(factor.columns) <= {design.time_column}
        if factor.label in design.coefficients and factor.label not in absent and not dated:
            column = design.X[design.observed, design.coefficients.index(factor.label)]
            if len(np.unique(column)) > 2:
                plain.append(written(factor.label))
    plain = [label for label in plain if "**" not in label]
    for label in plain:
        m = _LAG.fullmatch(label)
        base, lag = (m[1], int(m[2] or 1)) if m else (label, 0)
        lags[base] = max(lags.get(base, 0), lag)
    for base, lag in lags.items():
        term = f"lag({base}, {lag + 1})" if lag else f"lag({base})"
        if term not in absent:
            yield term
    yield from (f"I(center({label}) ** 2)" for label in plain)


def _columns(design: Design, absent: Collection[str]) -> Iterator[tuple[str, Array, Array]]:
    """Each candidate's centred columns, and the map to the part of them that X lacks."""
    seen = design.observed
    scale = error_scale(design.weights)[:, None]
    present = [j for j, name in enumerate(design.coefficients) if name not in absent]
    X = design.X[seen][:, present] / scale[seen]
    basis = np.linalg.qr(X / np.abs(X).max(axis=0))[0]
    terms = list(_candidates(design, absent))
    table = design.placement.table(
        design.frame[design.recipe.columns], design.time_column, dict(design.recipe.state)
    )
    for term in terms:
        with contextlib.suppress(ValueError):  # such as a season that is longer than the sample
            value = table.evaluate(
                bind(parse_formula(f"y ~ {term}").factors[0], list(table.columns))
            )
            # One more lag has no value in the first row. The nearest one will do.
            W = (
                pd.DataFrame(np.where(value.missing[:, None], np.nan, np.asarray(value.data)))
                .bfill()
                .ffill()
                .to_numpy()
            )
            W = W - W[seen].mean(axis=0) * ("Intercept" in design.coefficients)
            own = W[seen] / scale[seen]
            _, lengths, directions = np.linalg.svd(
                own - basis @ (basis.T @ own), full_matrices=False
            )
            if len(X) - X.shape[1] > W.shape[1] + 2 and lengths[-1] > 1e-6 * np.linalg.norm(own):
                yield term, W, directions.T / lengths * np.sqrt(len(X) / W.shape[1])


def evidence(ensemble: Ensemble) -> list[Check]:
    """The most probable first. Each has prior probability 1/2."""
    likelihood = ensemble.likelihood
    draws = mixtures.thin(ensemble.draws, _DRAWS)
    assert isinstance(likelihood, SeriesLikelihood)
    candidates = list(_columns(ensemble.design, ensemble.likely_absent))
    if ensemble.model.definition.overlap:  # the last response has seen most of this one's future
        name = likelihood.design.response
        candidates = [
            x for x in candidates if x[0] not in (f"lag({name})", f"lag({in_formula(name)})")
        ]
    if not candidates:
        return []
    columns = np.hstack([W @ unit for _, W, unit in candidates])
    each = []
    for rows, systems, _, _ in likelihood.normal_pieces(draws):
        padded = np.pad(columns, ((0, len(rows.y) - len(columns)), (0, 0)))
        both = np.column_stack([padded, rows.y])
        each += [smoother.whiten(rows, systems, d, both) for d in range(len(systems.noise))]
    products = np.array([x.T @ x for x, _ in each])
    typical = np.array([v for _, v in each])
    found = []
    end = 0
    for term, W, unit in candidates:
        own = slice(end, end + W.shape[1])
        end = end + W.shape[1]
        precision = np.eye(W.shape[1]) + typical[:, None, None] * products[:, own, own]
        score = products[:, own, -1:]
        means = typical[:, None, None] * np.linalg.solve(precision, score)
        logs = (
            (means * score).sum(axis=(1, 2)) / draws.sigma**2 - np.linalg.slogdet(precision)[1]
        ) / 2
        chance = special.expit(special.logsumexp(logs) - np.log(len(logs)))
        found.append(
            (logs.mean(), Check(term, chance, W @ unit @ (special.softmax(logs) @ means[..., 0])))
        )
    return [check for _, check in sorted(found, key=lambda x: (-round(x[1].probability, 3), -x[0]))]


def shift(ensemble: Ensemble, check: Check, paths: Array) -> float:
    """The largest change to a coefficient's average, in the sds that the centred `paths` give."""
    likelihood = ensemble.likelihood
    draws = mixtures.thin(ensemble.draws, _DRAWS)
    assert isinstance(likelihood, SeriesLikelihood)
    seen = likelihood.observed
    level = np.eye(len(likelihood.readout), likelihood.rows.flat_count) * bool(likelihood.levels)
    readout = likelihood.pivot.to_centred @ np.hstack([likelihood.readout, level])
    moved = []
    for piece in likelihood.normal_pieces(draws):
        rows = piece.rows
        count = len(piece.systems.noise)
        y = np.pad(np.where(seen, check.effect, np.nan), (0, len(rows.y) - len(seen)))
        still = np.zeros((count, len(y), rows.loading.shape[1] + 1))  # so the draws are the means
        means = simulation.posterior_paths(
            rows._replace(y=y), piece.systems, np.ones(count), still, piece.own(readout)
        )
        moved.append(means[:, : len(seen)][:, seen])

    change = np.concatenate(moved).mean(axis=(0, 1))
    sd = paths[:, seen].mean(axis=1).std(axis=0)
    present = ensemble.presence >= 0.5
    return float(np.max(np.abs(change[present]) / sd[present], initial=0))
