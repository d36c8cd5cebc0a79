"""A variable that sums several periods, as a change on the year does, and each period's own part.

    y_t = z_t + z_(t-1) + ... + z_(t-span+1)

No number of lags of y can stand in for those of z, since the sum has no inverse. But y gives z
exactly, apart from a pattern that repeats every `span` periods and has no effect on y.
"""

from collections.abc import Iterable

import numpy as np
from scipy import stats

# A year of quarters, and of months.
_USUAL_SPANS = (4, 12)
_ORDER = 2
# A stretch without gaps needs so many spans to show its pattern, and more to be tested.
LEAST_SPANS = 3
_LEAST_SPANS_TO_TEST = 8
# Twice the log likelihood ratio that counts as a sum. `benchmarks/var/macro.py` measures the rule.
_LEAST_GAIN = 4.0
_TRIMMED = 0.05


def moving_sums(z: np.ndarray, span: int) -> np.ndarray:
    """Sum each value with the `span - 1` before it, which are zero before the first."""
    return np.convolve(z, np.ones(span))[: len(z)]


def own_parts(y: np.ndarray, span: int) -> np.ndarray:
    """Give the smoothest z whose moving sums are `y`. It is NaN in gaps and in short stretches."""
    z = np.full(len(y), np.nan)
    for stretch in _stretches(y):
        if stretch.stop - stretch.start >= LEAST_SPANS * span:
            z[stretch] = _own_parts_without_gaps(y[stretch], span)
    return z


def find_span(y: np.ndarray, lags_read: Iterable[int] = ()) -> int:
    """Tell how many periods `y` sums, which is 1 unless the data are clear.

    It is a sum if a short autoregression of its parts fits better than a long one of `y`. The
    candidates are a year of quarters or months, and the lags that its expression reads.
    """
    stretches = _stretches(y)
    y = y[max(stretches, key=lambda stretch: stretch.stop - stretch.start)]
    gains = {1: _LEAST_GAIN}
    for span in {*_USUAL_SPANS, *lags_read}:
        if span > 1 and len(y) >= _LEAST_SPANS_TO_TEST * span:
            gains[span] = _gain(y, span)
    return max(gains, key=lambda span: gains[span])


def _stretches(y: np.ndarray) -> list[slice]:
    """Find the runs of values between gaps."""
    edges = np.flatnonzero(np.diff(np.r_[False, ~np.isnan(y), False]))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _own_parts_without_gaps(y: np.ndarray, span: int) -> np.ndarray:
    # The parts begin span - 1 periods before y. Any that sum to its first value will do at first.
    z = np.full(len(y) + span - 1, y[0] / span)
    for period, change in enumerate(np.diff(y), span):
        z[period] = z[period - span] + change
    # The pattern is what the steps of z have in common at each place in the span.
    steps = np.diff(z)
    usual = np.array([stats.trim_mean(steps[place::span], _TRIMMED) for place in range(span)])
    pattern = np.roll(np.cumsum(usual - usual.mean()), 1)
    z -= np.resize(pattern - pattern.mean(), len(z))
    return z[span - 1 :]


def _gain(y: np.ndarray, span: int) -> float:
    """Give twice the log likelihood ratio. The map from y to z has a Jacobian of one."""
    first = _ORDER + span
    as_it_is = _residual_squares(y, _ORDER + span, span, first)
    by_parts = _residual_squares(_own_parts_without_gaps(y, span), _ORDER, span, first)
    if min(as_it_is, by_parts) <= 1e-16 * len(y) * y.var():  # it has no noise to judge by
        return 0.0
    return float((len(y) - first) * np.log(as_it_is / by_parts))


def _residual_squares(y: np.ndarray, order: int, span: int, first: int) -> float:
    """Regress the values from `first` on, on their lags and on a level for each place in a span."""
    y = y - y.mean()
    periods = np.arange(first, len(y))
    lags = y[periods[:, None] - np.arange(1, order + 1)]
    X = np.hstack([lags, y.std() * np.eye(span)[periods % span]])
    residuals = y[periods] - X @ np.linalg.lstsq(X, y[periods], rcond=None)[0]
    return float(residuals @ residuals)
