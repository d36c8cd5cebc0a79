"""A Bayesian fit."""

import dataclasses
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes import compat
from tvpbayes.core.families import Family
from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design import Table
from tvpbayes.data.timeline.spans import within
from tvpbayes.inference import reweighting, sampling
from tvpbayes.inference.chains import WarmStart
from tvpbayes.inference.runs import Run, Settings
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.results import groups, mixtures
from tvpbayes.results.base import ModelResult
from tvpbayes.results.definition import Defined
from tvpbayes.results.ensemble import REFITS, Contents, Ensemble
from tvpbayes.results.findings import Finding
from tvpbayes.results.marks import fault_lines, marking
from tvpbayes.results.storage import specification
from tvpbayes.results.summary import averages
from tvpbayes.results.words import doubting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS_HELD = 25_000_000
_MADE = {
    "exact": "exact draws",
    "nuts": "NUTS draws",
    "gibbs": "Gibbs draws",
    "importance": "importance draws",
    "reweighted": "reweighted draws",
}


class Sampled(Ensemble):
    """`efficiency` is the share of effective draws that reweighting has left, if it was used."""

    # Paths are drawn on first use. Among thousands of fits, only `idata` holds on to them.
    keeps_paths = True
    # Formats 1 and 2 seeded each draw's futures by its sigma, and those fits keep their forecasts.
    keyed_by_sigma = False

    def __init__(
        self,
        model: Defined,
        posterior: Posterior,
        run: Run,
        settings: Settings,
        seed: int,
        efficiency: float | None = None,
    ) -> None:
        super().__init__(model, posterior, run.draws, seed)
        self.run = run
        # A run whose time ran out has fewer draws than were asked for.
        self.settings = dataclasses.replace(settings, draws=run.sampled.sizes["draw"])
        self.efficiency = efficiency
        self.chains = settings.chains
        self.statistics = run.statistics
        self.method = settings.method if efficiency is None else "reweighted"
        if self.method == "auto":
            self.method = "importance" if run.is_weighted else "nuts"
        run.sampled.attrs.update(method=self.method, engine=self.likelihood.engine)
        # What has been drawn from the run and the seed so far.
        self.beta: xr.DataArray | None = None
        self.row_groups: dict[str, xr.Dataset] = {}

    def announced(self) -> "Fit":
        """A new fit, once its maker has been told of its faults."""
        groups.warn_of_size(self.likelihood, self.settings.total)
        groups.warn_of_unscored_rows(self.likelihood)
        self.run.warn_unless_converged()
        return Fit(self)

    def caption(self, table: str = "Posterior means, sds and 90% intervals") -> list[str]:
        lines = self.heading(f"{self.settings.total:,} {_MADE[self.method]}")
        lines += fault_lines(self.faults)
        return [*lines, *self.residual_doubts, table]

    def remarks(self) -> list[str]:
        return ["", *self._verdict] if self._verdict else []

    @cached_property
    def _verdict(self) -> list[str]:
        with doubting(self.faults):
            return self.posterior.kind.findings(self).verdict()

    @cached_property
    def faults(self) -> list[str]:
        return self.run.faults()

    def paths(self, keep: bool = False) -> xr.DataArray | None:
        beta = self.beta
        if beta is None:
            beta = groups.draw_beta(self.predictor, self.draws, self.chains, self.seed)
            self.beta = beta if keep or self.keeps_paths else None
        return beta

    def fitted_summary(self, prob: float) -> mixtures.Summary:
        family = self.likelihood.observation
        if isinstance(family, Family):
            X = self.design.X
            most = max(_NUMBERS_HELD // len(self.design.X), 200)
            eta = self.map_paths(lambda beta: np.einsum("dtk,tk->dt", beta, X), most) + self.offset
            return mixtures.of_draws(family.mean(eta, self.design.trials), prob)
        beta = self.path_draws()
        if beta is None:
            return super().fitted_summary(prob)
        fitted = np.einsum("d...k,...k->d...", beta, self.design.X)
        return mixtures.of_draws(fitted + self.offset, prob)

    def datasets(self, whole: bool = True) -> dict[str, xr.Dataset]:
        found = {"posterior": self.run.sampled}
        if self.run.statistics is not None:
            found["sample_stats"] = self.run.statistics
        if not whole:
            return found
        found["posterior"] = self.run.with_bases()
        beta = self.paths(keep=True)
        if beta is not None:
            found["posterior"] = found["posterior"].assign(beta=beta)
        if not self.row_groups:
            self.row_groups = groups.data_groups(self.predictor, self.draws, self.chains, self.seed)
        return found | self.row_groups

    def contents(self, whole: bool = True) -> Contents:
        settings = dataclasses.asdict(self.settings)
        settings["options"] = specification.plain_options(settings["options"])
        description = {
            "type": "Fit",
            "model": specification.describe(self.model),
            "engine": self.likelihood.engine,
            "settings": settings,
            "seed": self.seed,
            "efficiency": self.efficiency,
            "keyed_by_sigma": self.keyed_by_sigma,
        }
        return description, self.datasets(whole)

    @classmethod
    def from_contents(cls, model: Defined, contents: Contents) -> "Sampled":
        description = contents[0]
        found = dict(contents[1])
        posterior = model.definition.posterior.using(description["engine"])
        sampled = found.pop("posterior")
        settings = Settings(**description["settings"])
        parameters = sampled[[name for name in sampled if name != "beta"]]
        run = Run(posterior.space, parameters, found.pop("sample_stats", None))
        restored = cls(
            model, posterior, run, settings, description["seed"], description["efficiency"]
        )
        restored.beta = sampled.get("beta")
        restored.row_groups = found
        if description.get("keyed_by_sigma", True):
            keys = run.draws.sigma.astype(np.float32).view(np.uint32)
            restored.draws = dataclasses.replace(run.draws, keys=keys)
            restored.keyed_by_sigma = True
        return restored


@marking
class Fit(ModelResult):
    """Posterior draws of a model's parameters and coefficient paths. `Model.fit` makes one."""

    ensemble: Sampled

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "idata"}

    @property
    def method(self) -> str:
        """How the draws were made: "exact", "nuts", "gibbs", "importance" or "reweighted"."""
        return self.ensemble.method

    @property
    def faults(self) -> list[str]:
        """The signs that the chains have not converged. Every table and plot then has a mark."""
        return list(self.ensemble.faults)

    @cached_property
    def idata(self) -> Any:
        """The draws and the data, in the container that the installed ArviZ takes.

        `posterior` also holds the variables that carry the priors, such as `drift_ratio`.
        `log_likelihood` and `posterior_predictive` describe each row given all of the others.
        """
        datasets = {name: group.copy() for name, group in self.ensemble.datasets().items()}
        datasets["posterior"] = datasets["posterior"].assign(self._findings.more_draws())
        return compat.inference_data(datasets)

    def summary(self, *, prob: float = 0.9) -> pd.DataFrame:
        """The coefficients, and then the parameters: `mean sd lower upper ess_bulk ess_tail r_hat`.

        `average[x]` is the coefficient of x, averaged over the observed periods. In a panel it is
        the population's. A parameter of a structure that most draws lack would only repeat its
        prior, and is left out; `idata` has it.
        """
        self.ensemble.run.warn_unless_converged()
        parameters = self._parameter_table(prob)
        used = parameters.drop(self._findings.unused_parameters())
        return pd.concat([averages(self._findings, prob), used])[parameters.columns]

    def _parameter_table(self, prob: float = 0.9) -> pd.DataFrame:
        return self._estimates(prob).join(self.ensemble.run.diagnostics)

    def findings(self) -> pd.DataFrame:
        """The verdict's numbers, as a table: `subject finding probability value lower upper`.

        A `subject` is a term, "(any)", "(errors)" or "(formula)". A claim, such as "moves", has a
        `probability`. A quantity, such as "average", has its median and its 90% credible interval.
        Under a pivot the intercept is the level at average regressors, and under a `family` all
        quantities are on the link's scale.
        """
        return pd.DataFrame(self._findings.rows(), columns=Finding._fields)

    def structures(self) -> pd.DataFrame:
        """The posterior probability of each structure, with a row for each coefficient.

        The columns are `constant random-walk mean-reverting break trend`, and any other structure
        of the model's, such as `absent`. One that a coefficient was not offered has 0. Where parts
        add, as in a search's intercept, `constant` means no part at all, and the other columns give
        each part's own probability, so the row can sum to more than 1.

        A panel has a row for each slope, and the columns `common`, `differs` (by unit), `drifts`
        (for all units) and `both`.
        """
        return self._findings.structures()

    def components(self, *, prob: float = 0.9) -> pd.DataFrame:
        """The level in its parts, the seasons and the error: `time component mean sd lower upper`.

        `lasting` is the level without its `swing`, which returns; `growth` is the step of its trend
        in each period. Then come each seasonal term, and the `error`, with any outlier. Without
        slopes, all but `growth` sum to the response. With them, the level is that at the pivot, and
        it includes a formula's `trend()`. Under a `family` all are on the link's scale.
        """
        return self._findings.components(prob)

    def plot_components(self, *, prob: float = 0.9) -> "Figure":
        """Each of the `components` that the fit has, with the data beside the lasting level."""
        from tvpbayes.results.plots import components as plots

        return plots.components(self.components(prob=prob), self._design, prob)

    def sensitivity(self) -> pd.DataFrame:
        """`structures()` with the prior of the drift's size at 1/4, 1 and 4 times its scale.

        The index is `scale coefficient`. The draws are reweighted, and `attrs["pareto_k"]` has the
        diagnostic for each scale. Where the weights cannot be trusted, it warns and gives NaN.
        """
        return self._findings.sensitivity()

    def breaks(self) -> pd.DataFrame:
        """When the breaks are: `time coefficient probability jumps`.

        `probability` is that of being the first time after the largest jump, so a coefficient's
        rows sum to its probability of a break. `jumps` is the expected number at that time.
        """
        return self._findings.breaks()

    def regimes(self, *, prob: float = 0.9) -> pd.DataFrame:
        """The likeliest segments between breaks: `coefficient start end mean lower upper`.

        A coefficient has one segment unless breaks are likelier than not, or likelier than its
        being constant where it cannot also wander. Each segment has its average. Under a pivot, the
        intercept is the level at average regressors.
        """
        return self._findings.regimes(prob)

    def checks(self) -> pd.DataFrame:
        """What the formula lacks, with a row for each term that it could add.

        The terms are the calendar's seasons, one more lag of each regressor and of the response,
        and each regressor's square. `probability` is that the term belongs, from a prior of 1/2.
        `shift` is the largest change that it would make to a coefficient's average, in posterior
        sds. `formula` has it added.
        """
        return self._findings.checks()

    def volatility(self, *, prob: float = 0.9) -> pd.DataFrame:
        """The scale `sigma exp(h_t / 2)` of the errors' innovations: `time mean sd lower upper`."""
        return self._findings.volatility(prob)

    def _plot_all(self, kind: str, prob: float) -> "Figure":
        likelihood = self.ensemble.likelihood
        design = self._design
        if not likelihood.flexible:
            return super()._plot_all(kind, prob)
        from tvpbayes.results.plots import search

        names = self._chosen(None)
        dates = self._findings.break_dates()
        volatility = self.volatility(prob=prob) if "vol_sd" in self.parameters else None
        fitted = self.fitted(prob=prob) if likelihood.linked else None
        draw = partial(self._plot_paths, kind, prob, None, names)
        chances = self._findings.choices()
        if dates is not None:
            dates = dates[:, [list(design.recipe.groups).index(name) for name in names]]
        return search.findings(draw, names, chances, dates, volatility, fitted, design, kind)

    def update(
        self, new_rows: Table, *, random_seed: int | np.random.Generator | None = None
    ) -> "Fit":
        """A new fit, to the old rows and `new_rows` together. One row may be a Series or a dict.

        The draws are reweighted while the weights pass the Pareto diagnostic and keep half of the
        effective sample size. Otherwise it is fitted again with the same settings, and Gibbs chains
        go on from where they were.
        """
        old = self.ensemble
        settings = self.ensemble.settings
        model, engine = self._with_rows(new_rows)
        seed = settle_seed(generator(old.seed, REFITS) if random_seed is None else random_seed)
        posterior = model.definition.posterior.using(engine)
        efficiency = old.efficiency or 1.0
        found = reweighting.reweight_run(
            old.posterior, posterior, old.run, settings, efficiency, generator(seed)
        )
        if found is not None:
            return Sampled(model, posterior, found[0], settings, seed, found[1]).announced()
        resumed = sampling.resume(
            posterior, settings, generator(seed), WarmStart(old.posterior, old.draws)
        )
        if resumed:
            return Sampled(model, posterior, resumed, settings, seed).announced()
        return model.fit(
            settings.draws, chains=settings.chains, method=settings.method, engine=engine,
            random_seed=seed, progressbar=False, seconds=settings.seconds, **settings.options,
        )  # fmt: skip

    def leave_future_out(self, start: Any) -> pd.DataFrame:
        """One-step predictive scores from the time `start` on: `time log_score pareto_k refitted`.

        `log_score` is the log density of a period's rows given the earlier ones, with the
        parameters integrated out. Compare models by its sum. The draws are reweighted for each
        period, and the model is fitted again only where `pareto_k` is too high.
        """
        own = self.ensemble
        time = self._design.time
        first = within(time, start, "start").start
        rng = generator(own.seed, REFITS, first)
        table = reweighting.leave_future_out(own.posterior, own.draws, own.settings, first, rng)
        table.insert(0, "time", time[first:])
        seen = own.likelihood.observed.reshape(-1, len(time)).any(axis=0)
        return table[seen[first:]].reset_index(drop=True)

    def _estimates(self, prob: float) -> pd.DataFrame:
        run = self.ensemble.run
        values = run.columns(run.sampled, self.ensemble.settings.total)
        return pd.DataFrame(mixtures.of_draws(values, prob)._asdict(), run.space.element_names)

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        table = self._findings.choices()
        if table is None:
            if not self.parameters:  # as in a plain Poisson regression
                levels = self.coefficients().groupby("coefficient", sort=False).last()
                return self.ensemble.caption(), levels.drop(columns="time").rename_axis(None)
            return self.ensemble.caption(), self._estimates(0.9)
        table = table.drop(self._findings.unimportant(), errors="ignore")
        table = table.map("{:.2f}".format).rename_axis(None)
        return self.ensemble.caption("Posterior probabilities of the structures"), table
