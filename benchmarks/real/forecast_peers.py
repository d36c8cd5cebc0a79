"""statsforecast's forecasts of M3. `forecasts` runs this in the peer's own environment."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from statsforecast import models

from benchmarks.real import m3, results


def forecast(name: str, past: np.ndarray, period: int, horizon: int) -> tuple[np.ndarray, ...]:
    level = round(100 * m3.PROB)
    found = getattr(models, name)(season_length=period).forecast(past, horizon, level=[level])
    return tuple(np.asarray(found[key]) for key in ("mean", f"lo-{level}", f"hi-{level}"))


if __name__ == "__main__":
    path, every, first = sys.argv[1:]
    for name in ("AutoETS", "AutoTheta", "AutoARIMA"):
        score = partial(m3.score, partial(forecast, name))
        results.complete(Path(path), name, m3.numbers(int(every), int(first)), score)
