"""Small public-domain data sets, copied from statsmodels.

- `nile`: annual flow of the Nile at Aswan, 1871-1970, in 1e8 cubic metres. First analysed by
  G. W. Cobb (1978), "The Problem of the Nile", Biometrika 65, 243-251.
- `us_macro`: United States quarterly series, 1959Q1-2009Q3. Compiled by Skipper Seabold from FRED
  (Federal Reserve Bank of St. Louis) and the Bureau of Labor Statistics, in December 2009.
- `grunfeld`: investment, market value and capital of 11 US firms, 1935-1954. From Grunfeld's
  thesis, as recreated by Kleiber and Zeileis (2008), "The Grunfeld Data at 50".
"""

from importlib import resources

import numpy as np
import pandas as pd

__all__ = ["NAMES", "load"]

NAMES = ("nile", "us_macro", "grunfeld")


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of the data set `name`, one of `NAMES`.

    `us_macro` has `quarter` as a quarterly period, and two added columns that are missing in
    the first row: `gdp_growth = 400 diff(log(realgdp))` and `unemp_change = diff(unemp)`.
    """
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}.")
    if name not in NAMES:
        raise ValueError(f"There is no data set {name!r}. Choose from {', '.join(NAMES)}.")
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    if name == "nile":
        table["volume"] = table["volume"].astype(float)
    if name == "us_macro":
        table["quarter"] = pd.PeriodIndex.from_fields(
            year=table["year"], quarter=table["quarter"], freq="Q"
        )
        table["gdp_growth"] = 400 * np.log(table["realgdp"]).diff()
        table["unemp_change"] = table["unemp"].diff()
    return table
