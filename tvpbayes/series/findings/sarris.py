"""The findings of a `Sarris` fit, such as a search of one series."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.names import listing
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.inference.runs import by_chain
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn
from tvpbayes.parallel.batches import batches, generator
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.results import groups, mixtures, tables
from tvpbayes.results.ensemble import PATHS
from tvpbayes.results.findings import Finding
from tvpbayes.series.findings import components, second_opinion, sensitivity
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.findings.state_space import SeriesFindings
from tvpbayes.series.findings.structures import Structures, terms
from tvpbayes.series.findings.table import series_rows
from tvpbayes.series.findings.verdict import verdict
from tvpbayes.series.findings.verdict.formula import about_formula, about_missing_term
from tvpbayes.series.findings.verdict.selection import about_selection
from tvpbayes.series.findings.volatility import volatility
from tvpbayes.series.predictor.linked import LinkedPredictor

_SHOCK_DIMS = {"start": ["coefficient"], "shock": ["period", "state"], "error": ["period"]}


class SarrisFindings(SeriesFindings):
    def rows(self) -> Iterator[Finding]:
        return series_rows(self.ensemble, Structures.of(self.ensemble))

    def verdict(self) -> list[str]:
        if not self.ensemble.likelihood.flexible:
            return []
        return verdict(self.ensemble, Structures.of(self.ensemble))

    def cautions(self) -> list[str]:
        paths = Paths.of(self.ensemble)
        return [
            *super().cautions(),
            *about_selection(Structures.of(self.ensemble).absence()),
            *about_missing_term(self.ensemble, paths, ""),
            *filter(None, about_formula(self.ensemble, paths)),
        ]

    def structures(self) -> pd.DataFrame:
        return Structures.of(self.ensemble).table()

    def choices(self) -> pd.DataFrame | None:
        structures = Structures.of(self.ensemble)
        if not structures.layout.choices:
            return None
        table = structures.table()
        offered = {label for part in structures.layout.components for label in part.labels}
        return table[[label for label in table if label in offered]]

    def unused_parameters(self) -> list[str]:
        layout = Structures.of(self.ensemble).layout
        on = layout.options(self.ensemble.draws.values, NUMPY)
        shares = on.reshape(-1, *layout.active.shape).mean(axis=0)
        unused = []
        for kind in ("ar", "ma"):
            for name, own in layout.polynomials[kind].items():
                if shares[own.option, np.argmax(layout.owner == own.owner)] < 0.5:
                    unused += [f"{kind}[{name}.L{lag + 1}]" for lag in range(len(own.patterns))]
        for j, owner in enumerate(layout.owners):
            is_volatile = (shares * layout.volatile)[:, layout.owner == j].sum() >= 0.5
            if owner.name in layout.with_volatility and not is_volatile:
                unused += [f"drift_vol_{x}[{owner.name}]" for x in ("sd", "persistence")]
        return unused

    def components(self, prob: float) -> pd.DataFrame:
        return components.table(self.ensemble, prob)

    def volatility(self, prob: float) -> pd.DataFrame:
        return volatility(self.ensemble, prob)

    def sensitivity(self) -> pd.DataFrame:
        table = sensitivity.rescaled_structures(self.ensemble, Structures.of(self.ensemble))
        lost = table[table.isna().any(axis=1)].index.unique("scale").tolist()
        if lost:
            warn(
                f"The draws cannot stand for a prior of {listing(f'{x:g}' for x in lost)} times "
                "the scale, so those rows are NaN. Fit again with that prior in priors."
            )
        return table

    def break_dates(self) -> Array:
        return Structures.of(self.ensemble).breaks()[0]

    def breaks(self) -> pd.DataFrame:
        structures = Structures.of(self.ensemble)
        largest, jumps = structures.breaks()
        names = list(terms(structures.layout))
        return tables.long({"probability": largest, "jumps": jumps}, None, self.design.time, names)

    def regimes(self, prob: float) -> pd.DataFrame:
        structures = Structures.of(self.ensemble)
        table = structures.table()
        time = self.design.time
        sums = {x.terms[0] for x in structures.layout.components if x.part}
        paths = Paths.of(self.ensemble, len(self.ensemble.draws))
        rows: list[tuple[Any, ...]] = []
        for name in table.index.intersection(self.design.coefficients, sort=False):
            starts = [0]
            levels = paths.term(name)[:, self.design.observed].mean(axis=1, keepdims=True)
            regimes = paths.regimes(name)
            still = table["constant"][name] + structures.absence().get(name, 0)
            rival = 1 - table["break"][name] if name in sums else still
            if regimes and table["break"][name] > rival:
                starts = regimes.starts()
                levels = regimes.levels
            mean, _, lower, upper = mixtures.of_draws(levels, prob)
            ends = np.r_[starts[1:], len(time)].astype(int) - 1
            segments = zip(time[starts], time[ends], mean, lower, upper, strict=True)
            rows += [(name, *segment) for segment in segments]
        return pd.DataFrame(rows, columns=["coefficient", "start", "end", "mean", "lower", "upper"])

    def check_long_run(self, name: str) -> None:
        second_opinion.check_long_run(self.ensemble, name)

    def more_draws(self) -> xr.Dataset:
        """Draw the shocks behind a family's paths, which PyMC would take from their priors.

        They are too large to save, and quick to draw. There are none if they would fill the memory.
        """
        ensemble = self.ensemble
        predictor = ensemble.predictor
        count = len(ensemble.draws)
        size = ensemble.likelihood.path_size
        if not isinstance(predictor, LinkedPredictor) or 8 * count * size > groups.MAX_BYTES:
            return xr.Dataset()
        parts = []
        for batch in batches(count, size):
            rng = generator(ensemble.seed, PATHS, batch.start)
            parts.append(predictor.draw_shocks(ensemble.draws.take(batch), rng))
        variables = {}
        for name in parts[0]:
            values = np.concatenate([part[name] for part in parts])
            variables[name] = by_chain(values, ensemble.chains, *_SHOCK_DIMS[name])
        states = np.arange(predictor.likelihood.readout.shape[1])
        return xr.Dataset(variables, {"period": coordinate(self.design.time), "state": states})
