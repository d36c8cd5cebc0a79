"""What every model offers."""

import copy
import html
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from tvpbayes.core.likelihood import Likelihood
from tvpbayes.core.posterior import Kind, Posterior
from tvpbayes.data.design import Sample, replace_response
from tvpbayes.inference import evidence, maximum_likelihood, sampling
from tvpbayes.inference.ties import CollapseError
from tvpbayes.kernels.compiling import Array
from tvpbayes.model.backtester import Backtester
from tvpbayes.model.levels import level_parameters, read_levels
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parameters.parameter import POSITIVE, SIGMA, Latent, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.space import Draws, ParameterSpace
from tvpbayes.results import tables
from tvpbayes.results.definition import Definition, Request
from tvpbayes.results.fit import Fit, Sampled
from tvpbayes.results.ml_fit import Maximized, MLFit

Seed = int | np.random.Generator | None


class AnyModel:
    """What a `Model` shares with a model that is made of several, such as a VAR."""

    backtester: ClassVar[type[Backtester]] = Backtester

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a model is immutable; build a new one")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a model is immutable; build a new one")

    def on(self, rows: Sample) -> Any:
        """Build the model on other rows. Whatever was chosen from the data is chosen anew."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class Model(AnyModel):
    """A regression with drifting coefficients. Models are immutable and can be pickled."""

    _title: ClassVar[str]
    _kind: ClassVar[Kind]
    # For `nutpie.sample`, where a posterior needs other than the usual settings.
    _sampler_options: ClassVar[dict[str, Any]] = {}
    _posterior: Posterior
    # The constructor's keywords, other than the data and its columns.
    _options: dict[str, Any]
    _request: Request | None = None

    def __init__(
        self,
        likelihood: Likelihood,
        parameters: Sequence[Parameter | Latent],
        priors: Mapping[str, Prior] | None,
        **options: Any,
    ) -> None:
        if not isinstance(priors, Mapping | None):
            raise TypeError("priors must be a dict from parameter names to tvpbayes.Prior")
        priors = dict(priors or {})
        levels = level_parameters(likelihood, parameters)
        level_prior = read_levels(priors, likelihood, levels)
        if level_prior:
            likelihood = likelihood.with_level_prior(level_prior)
        space = ParameterSpace(
            [*levels, *parameters],
            priors,
            likelihood.noise_guess,
            scaled=not likelihood.linked,
            has_level_prior=level_prior is not None,
        )
        posterior = Posterior(likelihood.using("auto"), space, self._kind)
        vars(self).update(_posterior=posterior, _options={"priors": priors, **options})

    @property
    def definition(self) -> Definition:
        keywords = self._posterior.likelihood.design.column_keywords | self._options
        return Definition(
            title=self._title,
            posterior=self._posterior,
            keywords=keywords,
            sampler_options=self._sampler_options,
            request=self._request,
        )

    def made_by(self, request: Request | None) -> Self:
        """Copy the model, with a note of the call that chose it."""
        other = copy.copy(self)
        vars(other)["_request"] = request
        return other

    def on(self, rows: Sample) -> "Model":
        request = self._request
        if request is None:
            build: Any = type(self)
            return build(self.formula, rows, **self.definition.keywords)
        columns = self._posterior.likelihood.design.column_keywords
        return request.build(request.formula, rows, **columns, **request.keywords)

    @property
    def formula(self) -> str:
        """The formula, with any `.` written out."""
        return self._posterior.likelihood.design.formula

    def fit(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        method: str = "auto",
        engine: str = "auto",
        random_seed: Seed = None,
        progressbar: bool = True,
        seconds: float | None = None,
        **sample_kwargs: Any,
    ) -> Fit:
        """Draw the parameters and the coefficient paths from their posterior.

        Chains that have not converged run for longer, and are thinned. Under 500 `draws`, they
        never do.

        Args:
            draws: In each chain.
            method: "exact" integrates by quadrature and gives independent draws; it needs at most
                two parameters besides sigma. "nuts" samples the PyMC model with nutpie. "gibbs" is
                a compiled sampler for `Sarris` and `Rosenberg`. "importance" draws through a fitted
                proposal, and warns if that fails. "auto" takes "gibbs" for volatility, Student t
                errors, pooled noise, a choice of structures, a family or an unknown break date;
                otherwise "exact" where it applies; and otherwise "nuts".
                For 200 units or more, it tries "importance" first.
            engine: How the likelihood is computed. "auto" takes the cheapest exact way.
            progressbar: Whether to show the progress and the time left. A log gets a line whenever
                the run is made longer.
            seconds: A bound on the time of "gibbs" and "nuts", compiling apart. When it runs out,
                the fit has the draws so far, and is marked if they have not converged.
            sample_kwargs: For `nutpie.sample`, such as `tune` or `target_accept`. "gibbs" takes
                `tune`, `cores`, and `thin`, the number of sweeps for each draw.
        """
        posterior = self._posterior.using(engine)
        own = self._sampler_options
        stated = sample_kwargs | {"seconds": seconds}
        settings = sampling.choose(posterior, draws, chains, method, stated, own)
        seed = settle_seed(random_seed)
        try:
            run = sampling.sample(posterior, settings, generator(seed), progressbar)
        except CollapseError:
            plainer = self._without_scales()
            if plainer is None:
                raise
            return plainer.fit(
                draws, chains=chains, method=method, engine=engine, random_seed=seed,
                progressbar=progressbar, **stated,
            )  # fmt: skip
        return Sampled(self, posterior, run, settings, seed).announced()

    def _without_scales(self) -> "Model | None":
        """Build a search's model without a scale for each row, unless the user asked for those."""
        request = self._request
        definition = self.definition
        if request is None or request.keywords["errors"] is not None:
            return None
        request = replace(request, keywords=request.keywords | {"collapsed": True})
        design = definition.design
        try:
            with recorded() as said:
                keywords = request.keywords | {"seasons": False}  # the design has any already
                plainer = request.build(design.formula, design, **keywords)
        except ValueError:  # a prior has been stated for one of those scales
            return None
        settings = plainer.definition.keywords
        if all(settings.get(x) == definition.keywords.get(x) for x in ("errors", "noise")):
            return None
        for message in said:
            if "search leaves out" in message:  # this model has given the others
                warn(message)
        return plainer.made_by(request)

    def fit_ml(
        self,
        *,
        kind: str = "marginal",
        fixed: Mapping[str, Any] | None = None,
        engine: str = "auto",
    ) -> MLFit:
        """Maximize the likelihood. Variances may reach zero.

        Priors play no part, but for one on the start, under which both kinds integrate it out.

        Args:
            kind: "marginal" integrates the unknown start out. "profile" maximizes over it, as the
                1973 and 1976 papers do.
            fixed: Parameters to hold at given values. With all of them fixed, the result is the
                smoother at known parameters.
        """
        posterior = self._posterior.using(engine)
        held = posterior.space.read({} if fixed is None else fixed, partial=True)
        found = maximum_likelihood.estimate(posterior, checked_kind(kind), held)
        return MLFit(Maximized(self, posterior, found, kind, held))

    def log_likelihood(
        self, params: Mapping[str, Any], *, kind: str = "marginal", engine: str = "auto"
    ) -> float:
        """The "marginal" or "profile" log-likelihood at `params`, a dict with every parameter."""
        posterior = self._posterior.using(engine)
        return float(posterior.log_likelihood(self._read(params), checked_kind(kind))[0])

    def log_evidence(self, *, random_seed: Seed = None) -> evidence.Evidence:
        """The log marginal likelihood, as `.value` and `.error`.

        It includes the flat priors with constant 1, so compare it only through `compare`.
        """
        found = evidence.integrate(self._posterior, generator(settle_seed(random_seed)))
        return evidence.Evidence(found.log_integral, found.error)

    def to_pymc(
        self, *, start: Any = None, sigma: float | None = None, engine: str = "auto"
    ) -> Any:
        """The model as a `pm.Model`, with the paths integrated out of an observed `y`.

        Flat priors have no draws, so predictive draws hold the coefficients' `start` fixed, and
        prior draws also hold `sigma` unless it has a proper prior. Both default to their least
        squares estimates, and neither changes the posterior. Under a `family`, the start and the
        paths' shocks are variables instead.
        """
        from tvpbayes.core.pymc_models import full_model

        posterior = self._posterior.using(engine)
        space = self._posterior.space
        if posterior.likelihood.linked:
            if start is not None or sigma is not None:
                raise ValueError("under a family, start and sigma are variables; leave them out")
            return full_model(posterior, np.empty(0), 1.0)
        stated = space.read({"sigma": space.noise_guess if sigma is None else sigma}, partial=True)
        return full_model(posterior, self._start(start), float(stated["sigma"][0]))

    def simulate(
        self, params: Mapping[str, Any], *, start: Any = None, random_seed: Seed = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A new response for the same regressors, with the true paths behind it.

        Args:
            params: Every parameter. Structures, break dates and the scale of each row's error are
                drawn from their priors.
            start: The coefficients before any drift, in order or as a dict by name. The default
                is the least squares estimate. Any fixed effects come last: "Intercept[unit]".

        Returns:
            The model's columns with the response replaced (missing rows stay missing); and the
            coefficients, with a row for each period and a column for each coefficient.
        """
        predictor = self._posterior.predictor
        rng = generator(settle_seed(random_seed))
        y, paths = predictor.simulate(self._read(params), self._start(start), rng)
        design = predictor.design
        frame = replace_response(design, np.where(design.observed, y[0], np.nan))
        return frame, tables.wide(design, paths[0])

    def __repr__(self) -> str:
        likelihood = self._posterior.likelihood
        equations = self._equations()
        design = likelihood.design
        flat = likelihood.flat_names
        if likelihood.fixed:
            flat = (*(name for name in flat if name in design.coefficients), "a_n")
        priors = [f"{', '.join(flat)} ~ flat start"] if flat else []
        if "start" not in self._options["priors"]:
            priors += likelihood.describe_usual_levels()
        priors += self._posterior.space.describe()
        lines = [f"{self._title}: {tables.describe_regression(design)}"]
        lines += [tables.describe_rows(design), f"Calendar: {design.calendar}"]
        pivot = likelihood.pivot
        if pivot:
            about = "each unit's own means"
            if "effect_spread" in self._posterior.space.element_names:
                about = "each unit's own means and first lags"
            if not likelihood.fixed:
                points = zip(design.coefficients, pivot.at, strict=True)
                about = ", ".join(f"{name} = {tables.number(at)}" for name, at in points if at)
            equations.append(f"slopes drift about {about}; the Intercept drifts as the level there")
        offsets = design.recipe.offset_names
        if offsets:
            added = f"eta_t also has {' + '.join(offsets)}"
            taken = f"y_t is {' - '.join([design.response, *offsets])}"
            equations.append(added if likelihood.linked else taken)
        if design.weight_column is not None:
            equations.append(f"each row's error is divided by sqrt({design.weight_column})")
        for heading, part in (("Equations", equations), ("Priors", priors)):
            lines += [heading, *(f"  {line}" for line in part)]
        return "\n".join(lines)

    def _equations(self) -> list[str]:
        raise NotImplementedError

    def _read(self, params: Mapping[str, Any]) -> Draws:
        space = self._posterior.space
        return space.from_public(space.read(params))

    def _start(self, start: Any) -> Array:
        if start is None:
            return self._posterior.predictor.default_start()
        likelihood = self._posterior.likelihood
        if "start" in self._options["priors"] and not likelihood.fixed:
            raise ValueError("the start has a prior, and is drawn from it; leave start out")
        names = likelihood.flat_names or likelihood.design.coefficients
        return Parameter("start", SIGMA.prior, POSITIVE, labels=names).read(start)


def checked_kind(kind: str) -> str:
    if kind not in ("marginal", "profile"):
        raise ValueError(f"kind must be 'marginal' or 'profile', not {kind!r}")
    return kind


def named_models(models: Mapping[Any, Any], kind: type[AnyModel] = Model) -> dict[Any, Any]:
    """Check a user's dict of models."""
    if not isinstance(models, Mapping):
        raise TypeError(f"models go in a dict by name, not in a {type(models).__name__}")
    if not models:
        raise ValueError("the dict of models is empty")
    for name, model in models.items():
        if not isinstance(model, kind):
            raise TypeError(f"{name!r} is a {type(model).__name__}, not an unfitted tvpbayes model")
    return dict(models)
