"""Regressions whose true coefficients are known, under twelve kinds of noise."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

NOISES = (
    "normal",
    "autocorrelated",
    "overlapping",
    "heavy tails",
    "volatility",
    "shared volatility",
    "calming",
    "pandemic",
    "scaled by x",
    "lasting",
    "lognormal",
    "outliers",
)
# Regressors unlike the usual AR(1) at 0.5. Slopes drift about their means.
REGRESSORS = ("far", "persistent", "trending")
# Of `y = 15 + a (lag(y) - 15) + b x + u`: a in each half of the sample, b, and u's AR and MA terms.
LAGGED = {
    "lag 0.8, AR errors": (0.8, 0.8, 0.3, 0.5, 0.0),
    "lag 0.7, MA errors": (0.7, 0.7, 0.5, 0.0, 0.6),
    "lag 0.8 alone": (0.8, 0.8, 0.0, 0.0, 0.0),
    "lag 0.97": (0.97, 0.97, 0.3, 0.0, 0.0),
    "lag 0.9, then 0.1": (0.9, 0.1, 0.3, 0.0, 0.0),
}
# The level in each period, for 200 of them, beside a constant slope.
LEVELS = {"shift of 5 for 12 rows": (0, 94, 5, 106, 0), "levels 0, 5, 6.5": (0, 67, 5, 134, 6.5)}
# What `y ~ x1` lacks, by the term that `checks()` should name.
LEFT_OUT = ("seasonal()", "lag(x1)", "I(center(x1) ** 2)")


class Cell(NamedTuple):
    """The first two slopes, or the only one, follow `drift`. Every other coefficient is 1.

    `noise` is one of `NOISES`; or, with normal noise, of `REGRESSORS`; or one of `LAGGED`.
    `drift` may also be one of `LEVELS`, or of `LEFT_OUT`.
    """

    drift: str
    noise: str = "normal"
    regressors: int = 1


class Sample(NamedTuple):
    formula: str
    data: pd.DataFrame
    beta: np.ndarray  # (T, k), the intercept first


def autoregression(rng: np.random.Generator, phi: float, periods: int) -> np.ndarray:
    """A stationary AR(1) with standard normal innovations."""
    shocks = rng.standard_normal(periods)
    shocks[0] /= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], shocks)


def _regressor_and_errors(rng: np.random.Generator, noise: str, T: int) -> np.ndarray:
    x, u = autoregression(rng, 0.5, T), rng.standard_normal(T)
    scale = np.exp(0.3 * autoregression(rng, 0.95, T) / 2)
    match noise:
        case "autocorrelated":
            u = autoregression(rng, 0.5, T)
        case "overlapping":
            x, u = (np.convolve(e, [0.5] * 4, "valid") for e in rng.standard_normal((2, T + 3)))
        case "heavy tails":
            u = rng.standard_t(3, T)
        case "volatility":
            u *= scale
        case "shared volatility":
            x, u = scale * rng.standard_normal(T), scale * u
        case "calming":
            u[: T // 2] *= 2.5
        case "pandemic":
            x[-10:-8], u[-10:-8] = (-8, 7), (9, -3)
        case "scaled by x":
            u *= np.sqrt(0.5 + 0.5 * x**2)
        case "lasting":
            u = autoregression(rng, 0.9, T)
        case "lognormal":
            u = np.exp(u) - np.exp(0.5)
        case "outliers":
            u = autoregression(rng, 0.5, T) + 10 * rng.standard_normal(T) * (rng.random(T) < 0.03)
        case "far":
            x = 30 + rng.standard_normal(T)
        case "persistent":
            x = 30 + np.sqrt(1 - 0.95**2) * autoregression(rng, 0.95, T)
        case "trending":
            x = 30 + (0.015 + 0.05 * rng.standard_normal(T)).cumsum()
    return np.array([x, u])


def _lagged(rng: np.random.Generator, name: str, T: int) -> Sample:
    (first, second, slope, ar, ma), warm_up = LAGGED[name], 200
    x = autoregression(rng, 0.5, warm_up + T)
    y = slope * x + signal.lfilter([1, ma], [1, -ar], rng.standard_normal(len(x)))
    lag = np.where(np.arange(len(x)) < warm_up + T // 2, first, second)
    for t in range(1, len(y)):
        y[t] += lag[t] * y[t - 1]
    beta = np.column_stack([15 * (1 - lag), lag, np.full(len(x), slope)])[
        warm_up:, : 2 + (slope > 0)
    ]
    data = pd.DataFrame({"y": 15 + y[warm_up:], "x": x[warm_up:]}, _months(T))
    return Sample("y ~ lag(y)" + " + x" * (slope > 0), data, beta)


def _incomplete(rng: np.random.Generator, cell: Cell, T: int) -> Sample:
    """Monthly data, with a slope of 0.5. The square is that of a persistent x."""
    x, u = autoregression(rng, 0.5, T + 1), rng.standard_normal(T)
    if cell.drift == "seasonal()":
        season = 1.5 * np.cos(2 * np.pi * np.arange(T + 1) / 12)
        x, more = x + season, season[1:]
    elif cell.drift == "lag(x1)":
        more = 0.8 * x[:-1]
    else:
        x = autoregression(rng, 0.95, T + 1) * (
            np.sqrt(1 - 0.95**2) if cell.noise == "persistent" else 1
        )
        more = 0.5 * x[1:] ** 2
    data = pd.DataFrame({"y": 1 + 0.5 * x[1:] + more + u, "x1": x[1:]}, _months(T))
    return Sample("y ~ x1", data, np.tile([1, 0.5], (T, 1)))


def _months(count: int) -> pd.PeriodIndex:
    return pd.period_range("2000-01", periods=count, freq="M")


def _drift(rng: np.random.Generator, drift: str, T: int) -> np.ndarray:
    return {
        "constant": np.zeros(T),
        "walk": 0.12 * rng.standard_normal(T).cumsum(),
        "slow walk": 0.05 * rng.standard_normal(T).cumsum(),
        "break": 1.0 * (np.arange(T) >= rng.integers(0.15 * T, 0.85 * T)),
        "mean-reverting": 0.3 * autoregression(rng, 0.8, T),
    }["constant" if drift in LEVELS else drift]


def simulate(cell: Cell, index: int, periods: int = 200) -> Sample:
    """A cell's data set number `index`."""
    rng = np.random.default_rng([zlib.crc32(repr(tuple(cell)).encode()), index])
    if cell.drift in LEFT_OUT:
        return _incomplete(rng, cell, periods)
    if cell.noise in LAGGED:
        return _lagged(rng, cell.noise, periods)
    x, u = _regressor_and_errors(rng, cell.noise, periods)
    others = [autoregression(rng, 0.5, periods) for _ in range(cell.regressors - 1)]
    X = np.column_stack([np.ones(periods), x, *others])
    beta = np.ones_like(X)
    for slope in beta.T[1:3]:
        slope += _drift(rng, cell.drift, periods)
    if steps := LEVELS.get(cell.drift):
        beta[:, 0] += np.take(steps[::2], np.searchsorted(steps[1::2], np.arange(periods), "right"))
    if cell.noise in REGRESSORS:
        beta[:, 0] -= (beta[:, 1] - 1) * x.mean()
    columns = {f"x{j}": X[:, j] for j in range(1, X.shape[1])}
    data = pd.DataFrame({"y": (X * beta).sum(axis=1) + u, **columns}, _months(periods))
    return Sample(f"y ~ {' + '.join(columns)}", data, beta)
