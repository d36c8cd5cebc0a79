"""Rosenberg (1973): a panel whose coefficients wander, but converge toward the population's."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvpbayes.core.pivot import warn_of_far_regressors
from tvpbayes.data.design import Design, Step, Table, build_design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.kernels.compiling import Array
from tvpbayes.model.base import Model
from tvpbayes.model.levels import read_start
from tvpbayes.panel.fixed_effects import check_fixed_effects
from tvpbayes.panel.initial_conditions import InitialConditions, with_room
from tvpbayes.panel.kind import PANEL
from tvpbayes.panel.likelihood import Membership, PanelLikelihood
from tvpbayes.panel.parameters import covariance, factors, list_parameters
from tvpbayes.panel.parts import SlopeChoices, UnitScales
from tvpbayes.panel.starting_values import moment_estimates
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import Latent
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Values
from tvpbayes.results.words import either
from tvpbayes.series.errors import Errors

_MANY_ROWS = 3000
_CHOICES = {
    "noise": ("common", "unit", "pooled"),
    "norm": ("sample", "latent"),
    "effects": (None, "fixed"),
}


class Rosenberg(Model):
    """Many units, each pulled back toward the population's coefficients (Rosenberg 1973).

        y_nt = x_nt' beta_nt + g_t + e_nt,      sd(e_nt) = sigma,   sd(g_t) = time_sd
        beta_n(t+1) = m_t + phi (beta_nt - m_t) + u_nt + c_t

    m_t is the mean of beta_nt over all units. A unit's own shifts u have sd `unit_sd`, and the
    communal ones c have sd `common_sd`. In the first period, units are spread about an unknown
    start with the stationary sd `unit_sd / sqrt(1 - phi^2)`.

    Priors: the start is flat, p(sigma) = 1 / sigma, and `phi ~ Uniform(0, 1)`. Each `*_sd` has a
    `*_ratio ~ HalfCauchy(1)`, which is about how far that source moves y, in units of sigma.

    Args:
        formula: Such as "y ~ x1 + x2".
        data: One row for each unit and period. Rows may be absent.
        unit: The column that names the units.
        time: The column of times, or a year's and its week's, month's or quarter's. None uses
            the index.
        step: States the calendar: "row", a pandas frequency, or a number. None infers it.
        weights: A column that divides the variance of each row's error. A row whose weight is
            zero or missing is unobserved.
        priors: A `Prior` by name, for a parameter or for the quantity with its default prior.
            "start" takes a Normal or MvNormal prior, in the coefficients' own units.
        varying: The coefficients or terms that differ across units. None is all of them, but for
            the intercept under fixed effects.
        common_drift: Whether there are communal shifts, or the coefficients or terms with them.
        time_effect: Whether there is a communal disturbance g_t.
        noise: "unit" gives each unit its own `noise_sd`. Sigma then only sets the priors' scale.
            "pooled" gives each the sd `sigma noise_scale`, where the log of `noise_scale` is normal
            with the sd `noise_spread ~ HalfNormal(1)`.
        correlated: Whether shifts are correlated across coefficients, with LKJ(2) priors.
        norm: "latent" makes m_t an underlying random walk, which the units do not move.
        groups: A column of subgroups. Units then converge to their group's norm, and those norms
            to an underlying one, at the rates `group_phi` and with shifts of sd `group_sd`.
        pivot: "mean" lets slopes drift about the regressors' means, so that their origins do not
            matter. The intercept's drift is then that of the level at average regressors. That is
            the default where the intercept varies or drifts. With fixed effects it is too, and each
            unit has its own means. Otherwise it is "zero", as in the paper.
        effects: "fixed" gives each unit a flat constant of its own, which is integrated out.
        errors: An `Errors`. Each unit has its own AR errors, with the same coefficients, and all
            share one path of volatility.
        choose: Whether the data decide, for each slope, if it differs by unit and if it drifts for
            all. It does neither with probability 1/2, and `phi ~ Uniform(0.5, 1)`.
        initial_conditions: Whether, beside a lag of the response, each fixed effect is tied to its
            unit's first lags, within `effect_spread ~ HalfCauchy(0.25)` times the noise. Flat
            effects bias the lag's slope downward.
    """

    _title = "Rosenberg panel"
    _kind = PANEL

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        unit: str,
        time: str | Sequence[str] | None = None,
        step: Step = None,
        weights: str | None = None,
        priors: Mapping[str, Prior] | None = None,
        varying: Sequence[str] | None = None,
        common_drift: bool | Sequence[str] = True,
        time_effect: bool = False,
        noise: str = "common",
        correlated: bool = False,
        norm: str = "sample",
        groups: str | None = None,
        pivot: str | None = None,
        effects: str | None = None,
        errors: Errors | None = None,
        choose: bool = False,
        initial_conditions: bool = True,
    ) -> None:
        options: dict[str, Any] = {
            "varying": _names(varying), "common_drift": common_drift,
            "time_effect": time_effect, "correlated": correlated, "noise": noise, "norm": norm,
            "groups": groups, "pivot": pivot, "effects": effects, "errors": errors,
            "choose": choose, "initial_conditions": initial_conditions,
        }  # fmt: skip
        _check_options(unit, options)
        columns: dict[str, Any] = {"time": time, "step": step, "unit": unit, "weights": weights}
        columns["keep"] = [] if groups is None else [groups]
        design = data if isinstance(data, Design) else build_design(formula, data, **columns)
        design.require_coefficients("a panel")
        if _ties_effects(options, design):
            design = with_room(design)
        spelt = _spelt_out(options, design)
        if pivot is None:
            level_moves = effects or INTERCEPT in [*spelt["varying"], *spelt["common_drift"]]
            options["pivot"] = spelt["pivot"] = pivot = "mean" if level_moves else "zero"
        _check_panel(design, spelt)
        likelihood = _Likelihood(design, spelt, read_start(priors, design.coefficients))
        if pivot == "zero":
            moving = [*spelt["varying"], *spelt["common_drift"]]
            warn_of_far_regressors(design, moving)
        unknowns = [x for part in likelihood.parts for x in part.unknowns]
        if noise == "unit" and any(isinstance(x, Latent) for x in unknowns):
            raise ValueError("with these errors or with choose, use noise='pooled' and not 'unit'")
        parameters = list_parameters(likelihood, spelt)
        # As named, so that a term also covers the levels that `update` brings.
        super().__init__(likelihood, [*parameters, *unknowns], priors, **options)

    @property
    def _sampler_options(self) -> dict[str, Any]:  # type: ignore[override]
        # Many rows make each gradient dear, and the posterior nearly normal and quick to learn.
        many = self._posterior.likelihood.count >= _MANY_ROWS
        return {"tune": 200} if many and not self._posterior.space.latents else {}

    def _equations(self) -> list[str]:
        names = self._posterior.likelihood.design.coefficients
        options = _spelt_out(self._options, self._posterior.likelihood.design)
        grouped = options["groups"] is not None
        drifting = options["common_drift"]
        effect = " + g_t" if options["time_effect"] else ""
        common = " + c_t" if drifting else ""
        noise = {"unit": "noise_sd_n", "pooled": "sigma noise_scale_n"}.get(
            options["noise"], "sigma"
        )
        first, *lines = (options["errors"] or Errors()).equations()
        errors = re.sub(r"\b[eu]_t", "e_nt", first.partition(",   ")[2]).replace("sigma", noise)
        lines = [re.sub(r"\b(lam|g|z)_t", r"\1_nt", line) for line in (errors, *lines)]
        level = "a_n + " if options["effects"] else ""
        lines[0] = f"y_nt = {level}x_nt' beta_nt{effect} + e_nt,   {lines[0]}"
        if options["noise"] == "pooled":
            lines.append("log(noise_scale_n) ~ Normal(0, noise_spread)")
        if _ties_effects(options, self._posterior.likelihood.design):
            lines.append("a_n is tied to its unit's first lags, within effect_spread times sigma")
        varying = options["varying"]
        if varying:
            among = f"the unit's {options['groups']}" if grouped else "all units"
            what = "an underlying norm for" if options["norm"] == "latent" else "the mean over"
            moved = "p_t + group_phi (m_t - p_t) + h_t"
            lines += [
                f"{', '.join(varying)}: beta_n(t+1) = {moved if grouped else 'm_t'} "
                f"+ phi (beta_nt - m_t) + u_nt{common}",
                f"m_t is {what} {among}" + (f";   p_(t+1) = p_t{common}" if grouped else ""),
            ]
        fixed = [name for name in names if name not in varying]
        if fixed:
            lines.append(f"{', '.join(fixed)}: beta_(t+1) = beta_t{common}, in every unit")
        if drifting:
            still = [name for name in names if name not in drifting]
            if still:
                lines.append(f"c_t is zero for {', '.join(still)}")
        if options["choose"]:
            lines.append("each slope may lack its u_nt, its c_t, or both")
        present = {parameter.name for parameter in self._posterior.space.parameters}
        shifts = {"u_nt": "unit_sd", "h_t": "group_sd", "c_t": "common_sd", "g_t": "time_sd"}
        sizes = [f"sd({shift}) = {name}" for shift, name in shifts.items() if name in present]
        return lines + ([",   ".join(sizes)] if sizes else [])


class _Likelihood(PanelLikelihood):
    """Eqs 1-3. `unit_cov` is Q_a, and `common_cov` holds Q_c, Q_ca and Q_G."""

    def __init__(self, design: Design, options: Mapping[str, Any], start: Any) -> None:
        super().__init__(
            design,
            [design.coefficients.index(name) for name in options["varying"]],
            [design.coefficients.index(name) for name in options["common_drift"]],
            Membership.read(design, options["groups"]),
            latent=options["norm"] == "latent",
            time_effect=options["time_effect"],
            unit_noise=options["noise"] == "unit",
            start=start,
            pivot=options["pivot"],
            fixed=options["effects"] == "fixed",
            initial_conditions=_ties_effects(options, design),
        )
        centred = replace(design, X=self.pivot.shift(design.X))
        errors = (options["errors"] or Errors()).parts(centred)
        slopes = [name for name in design.coefficients if name != INTERCEPT and options["choose"]]
        sizes = {"unit_sd": options["varying"], "common_sd": options["common_drift"]}
        if options["noise"] == "pooled":
            errors.append(UnitScales(design))
        if self.initial_conditions:
            errors.append(InitialConditions(design))
        self.add_parts(errors, SlopeChoices(slopes, sizes))
        self.factors = factors(self)

    def dynamics(self, values: Values, xp: Algebra) -> dict[str, Any]:
        v = len(self.varying)
        k = len(self.ols)
        common = covariance(values, "common", len(self.drifting) or k, xp)
        if 0 < len(self.drifting) < k:
            places = np.eye(k)[:, self.drifting]
            at = places.argmax(axis=1)
            mask = places.sum(axis=1)
            common = common[..., at, :][..., at] * np.outer(mask, mask)
        return {
            "noise_var": values["noise_sd"] ** 2 if self.unit_noise else np.ones(1),
            "phi": values.get("phi", np.zeros(v)),
            "unit_cov": covariance(values, "unit", v, xp),
            "common_cov": common,
            "time_var": values["time_sd"][..., None] ** 2 if self.time_effect else np.zeros(1),
            "group_phi": values.get("group_phi", np.zeros(v)),
            "group_cov": covariance(values, "group", v, xp),
        }

    def starting_values(self) -> dict[str, Array]:
        rough = moment_estimates(self.exact_solver, self.panel, self.mean_squares)
        if self.design.weight_column is not None:  # the regressions know nothing of weights
            rough["sigma"] = rough["sigma"] / np.sqrt(
                np.mean(1 / self.design.weights[self.observed])
            )
        return rough | {"common_sd": rough["common_sd"][self.drifting]}


def _ties_effects(options: Mapping[str, Any], design: Design) -> bool:
    is_asked = options["effects"] == "fixed" and options["initial_conditions"]
    return is_asked and bool(design.recipe.made_of_response) and design.lagged_response


def _check_options(unit: Any, options: dict[str, Any]) -> None:
    if unit is None:
        raise TypeError("unit must name the column of units; for one series, use Sarris")
    if not isinstance(options["groups"], str | None):
        raise TypeError(f"groups must name a column, not be a {type(options['groups']).__name__}")
    if not isinstance(options["errors"], Errors | None):
        raise TypeError(f"errors takes a tvpbayes.Errors(...), not {options['errors']!r}")
    if options["errors"] and options["errors"].outliers:
        raise ValueError("outliers is for one series; in a panel, use student=True")
    listed = isinstance(options["common_drift"], list | tuple)
    if listed:
        options["common_drift"] = list(options["common_drift"])
    switches = "common_drift", "time_effect", "correlated", "choose", "initial_conditions"
    for name in switches[listed:]:
        if not isinstance(options[name], bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {options[name]!r}")
        options[name] = bool(options[name])
    for name, valid in _CHOICES.items():
        if options[name] not in valid:
            raise ValueError(f"{name} must be {either([*map(repr, valid)])}, not {options[name]!r}")
    if options["choose"] and (options["correlated"] or options["groups"] is not None):
        raise ValueError(
            "choose weighs each slope apart, so it cannot go with correlated or groups"
        )


def _names(varying: Any) -> list[str] | None:
    if varying is None:
        return None
    if isinstance(varying, Mapping) or not np.iterable(varying):
        raise TypeError(f"varying must be a list of coefficient names, not {varying!r}")
    return [varying] if isinstance(varying, str) else list(varying)


def _spelt_out(options: Mapping[str, Any], design: Design) -> dict[str, Any]:
    """Spell `varying` and `common_drift` out as lists of coefficients, in their order."""
    names = design.coefficients
    spelt = dict(options)
    usual = {"varying": [x for x in names if x != INTERCEPT or not options["effects"]]}
    for option in ("varying", "common_drift"):
        given = options[option]
        if isinstance(given, list):
            covered = design.recipe.expand(given, option)
            spelt[option] = [name for name in names if name in covered]
        else:
            spelt[option] = [] if given is False else usual.get(option, list(names))
    return spelt


def _check_panel(design: Design, options: Mapping[str, Any]) -> None:
    seen = design.observed
    if seen.any(axis=1).sum() < 2:
        raise ValueError(
            f"{design.unit_column!r} has observed rows for a single unit, so there is no "
            "population to converge to. For one series, use Sarris"
        )
    moves = options["varying"] or options["common_drift"] or options["time_effect"]
    if seen.any(axis=0).sum() < 2 and moves:
        raise ValueError("all observed rows are in one period, so they say nothing about drift")
    if not options["varying"] and (options["groups"] is not None or options["norm"] == "latent"):
        raise ValueError("groups and norm describe the varying coefficients, but varying is empty")
    if options["effects"]:
        if INTERCEPT in options["varying"]:
            raise ValueError("fixed effects replace the intercept's level, so it cannot be varying")
        check_fixed_effects(design)
