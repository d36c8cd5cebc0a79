"""Public holidays, for `holidays()` in a formula. Their dates come from the package `holidays`."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.names import did_you_mean, listing
from tvpbayes.data.timeline.seasons import Clock


class Holidays:
    """The holidays that a model has read.

    A new release of the package may revise past years. So those within the sample are kept in
    `known`, which a saved fit holds: by place, the sample's "first" and "last" day, and the names
    of its "days".
    """

    def __init__(self, known: Mapping[str, Any]) -> None:
        self.known = dict(known)

    def dummies(
        self, clock: Clock, time: pd.Index, country: Any, each: Any = False, region: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Count the holidays in each period of `time`: all together, or `each` of the sample's."""
        if not isinstance(country, str) or not isinstance(region, str | None):
            raise ValueError("the country and the region go in quotes, as in holidays('US')")
        if not isinstance(each, bool):
            raise ValueError(f"each must be True or False, not {each!r}")
        labels = clock.calendar.labels
        if labels.dtype.kind == "M" and np.median(np.diff(labels)) > pd.Timedelta(days=1.5):
            raise ValueError(
                "these dates do not say which days each row covers. Give the times as periods, "
                "as with .dt.to_period('W')"
            )
        sample = _days_covered(labels)
        asked = _days_covered(time)
        days = self._days(country, region, sample, max(sample[1][-1], asked[1][-1]))
        if not each:
            return pd.Series(_count(days.index, asked))

        names = days.str.replace(r" \((observed|estimated).*?\)", "", regex=True).str.split("; ")
        dates = names.explode().reset_index(name="name").drop_duplicates().groupby("name")["index"]
        observed = slice(None) if clock.observed is None else clock.observed
        return pd.DataFrame({
            name: _count(own, asked) for name, own in dates if _count(own, sample)[observed].any()
        })  # fmt: skip

    def _days(
        self, country: str, region: str | None, sample: tuple[Any, Any], until: pd.Timestamp
    ) -> pd.Series:
        """Give the holidays' names by date, in order, and keep those of the sample."""
        days = dict(_published(country, region, sample[0][0].year, until.year))
        place = f"{country} {region or ''}".strip()
        if place in self.known:
            known = self.known[place]
            days = {x: name for x, name in days.items() if not known["first"] <= x <= known["last"]}
            days |= known["days"]
        first = f"{sample[0][0]:%Y-%m-%d}"
        last = f"{sample[1][-1]:%Y-%m-%d}"
        within = {day: name for day, name in days.items() if first <= day <= last}
        self.known[place] = {"first": first, "last": last, "days": within}
        return pd.Series(list(days.values()), pd.DatetimeIndex(list(days)), object).sort_index()


@functools.lru_cache(maxsize=32)
def _published(country: str, region: str | None, first: int, last: int) -> dict[str, str]:
    import holidays

    regions = holidays.list_supported_countries()
    code = country.upper()
    if code not in regions:
        hint = did_you_mean(code, regions, 0.8)
        raise ValueError(
            f"there is no country {country!r}. Give its ISO code, such as 'US' or 'GB'. {hint}"
        )
    if region is not None and region not in regions[code]:
        known = listing(regions[code], most=60) if regions[code] else "none"
        raise ValueError(f"{code} has no region {region!r}. It has {known}")
    years = range(first, last + 1)
    calendar = holidays.country_holidays(code, region, years, language="en_US")
    return {day.isoformat(): name for day, name in calendar.items()}


def _days_covered(time: pd.Index) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Give the first and the last day of each period, by the local clock."""
    if isinstance(time, pd.PeriodIndex):
        return time.start_time.normalize(), time.end_time.normalize()
    if not isinstance(time, pd.DatetimeIndex):
        raise ValueError("holidays need dates. Name their column with time=")
    days = time.tz_localize(None).normalize()
    return days, days


def _count(dates: Any, periods: tuple[Any, Any]) -> np.ndarray:
    """Count the `dates`, which are in order, that fall in each period."""
    days, first, last = (np.asarray(x, "datetime64[D]") for x in (dates, *periods))
    return 1.0 * (days.searchsorted(last, "right") - days.searchsorted(first))
