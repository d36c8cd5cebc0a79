"""The time that `StockWatson.median_unbiased` takes, once compiled.

Run `python -m benchmarks.speed.stock_watson`.
"""

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.timing import seconds, show

# Rows, coefficients and the AR order.
CASES = [(200, 1, 0), (200, 1, 4), (200, 3, 0), (200, 10, 0), (500, 1, 0), (2000, 1, 0)]


def measure(rows: int, k: int, order: int) -> list[object]:
    names = ["y", *(f"x{j}" for j in range(1, k))]
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((rows, k)), columns=names)
    model = tvp.StockWatson(" + ".join(["y ~ 1", *names[1:]]), data, ar=order)
    return [rows, k, order, *seconds(model.median_unbiased, rounds=3)]


def main() -> None:
    show("median_unbiased()", ["T", "k", "ar", "seconds"], (measure(*case) for case in CASES))


if __name__ == "__main__":
    main()
