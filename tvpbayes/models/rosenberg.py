"""Rosenberg (1973): a panel whose coefficients wander, but converge toward the population's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tvpbayes.data.design import Design, Step, Table, build_design
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.panel import Membership, PanelLikelihood
from tvpbayes.likelihoods.pivot import warn_of_far_regressors
from tvpbayes.models import rosenberg_parameters
from tvpbayes.models.base import Model
from tvpbayes.models.levels import read_start
from tvpbayes.models.rosenberg_parameters import covariance
from tvpbayes.models.rosenberg_start import moment_estimates
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Values

_MANY_ROWS = 3000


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
        priors: A `Prior` by name, for a parameter or for the quantity with its default prior.
            "start" takes a Normal or MvNormal prior, in the coefficients' own units.
        varying: The coefficients or terms that differ across units. None is all of them.
        common_drift: Whether there are communal shifts.
        time_effect: Whether there is a communal disturbance g_t.
        noise: "unit" gives each unit its own `noise_sd`. Sigma then only sets the priors' scale.
        correlated: Whether shifts are correlated across coefficients, with LKJ(2) priors.
        norm: "latent" makes m_t an underlying random walk, which the units do not move.
        groups: A column of subgroups. Units then converge to their group's norm, and those norms
            to an underlying one, at the rates `group_phi` and with shifts of sd `group_sd`.
        pivot: "mean" lets slopes drift about the regressors' means, so that their origins do not
            matter. The intercept's drift is then that of the level at average regressors.
    """

    _title = "Rosenberg panel"

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        unit: str,
        time: str | Sequence[str] | None = None,
        step: Step = None,
        priors: Mapping[str, Prior] | None = None,
        varying: Sequence[str] | None = None,
        common_drift: bool = True,
        time_effect: bool = False,
        noise: str = "common",
        correlated: bool = False,
        norm: str = "sample",
        groups: str | None = None,
        pivot: str = "zero",
    ) -> None:
        options: dict[str, Any] = {
            "common_drift": common_drift, "time_effect": time_effect, "correlated": correlated,
            "noise": noise, "norm": norm, "groups": groups, "pivot": pivot,
        }  # fmt: skip
        _check_options(unit, options)
        keep = [] if groups is None else [groups]
        design = build_design(formula, data, time=time, step=step, unit=unit, keep=keep)
        named = _names(varying)
        options["varying"] = _varying(named, design)
        _check_panel(design, options)
        likelihood = _Likelihood(design, options, read_start(priors, design.coefficients))
        if pivot == "zero":
            moving = design.coefficients if common_drift else options["varying"]
            warn_of_far_regressors(design, moving, "Use pivot='mean'.")
        parameters = rosenberg_parameters.parameters(design, likelihood.mean_squares, options)
        # As named, so that a term also covers the levels that `update` brings.
        super().__init__(likelihood, parameters, priors, **options | {"varying": named})

    @property
    def _sampler_options(self) -> dict[str, Any]:  # type: ignore[override]
        # Many rows make each gradient dear, and the posterior nearly normal and quick to learn.
        return {"tune": 200} if self._posterior.likelihood.count >= _MANY_ROWS else {}

    def _equations(self) -> list[str]:
        options, grouped = self._options, self._options["groups"] is not None
        effect, common = " + g_t" * options["time_effect"], " + c_t" * options["common_drift"]
        noise = "noise_sd_n" if options["noise"] == "unit" else "sigma"
        lines = [f"y_nt = x_nt' beta_nt{effect} + e_nt,   sd(e_nt) = {noise}"]
        if varying := _varying(options["varying"], self._posterior.likelihood.design):
            among = f"the unit's {options['groups']}" if grouped else "all units"
            what = "an underlying norm for" if options["norm"] == "latent" else "the mean over"
            moved = "p_t + group_phi (m_t - p_t) + h_t"
            lines += [
                f"{', '.join(varying)}: beta_n(t+1) = {moved if grouped else 'm_t'} "
                f"+ phi (beta_nt - m_t) + u_nt{common}",
                f"m_t is {what} {among}" + f";   p_(t+1) = p_t{common}" * grouped,
            ]
        names = self._posterior.likelihood.design.coefficients
        if fixed := [name for name in names if name not in varying]:
            lines.append(f"{', '.join(fixed)}: beta_(t+1) = beta_t{common}, in every unit")
        present = {parameter.name for parameter in self._posterior.space.parameters}
        shifts = {"u_nt": "unit_sd", "h_t": "group_sd", "c_t": "common_sd", "g_t": "time_sd"}
        sizes = [f"sd({shift}) = {name}" for shift, name in shifts.items() if name in present]
        return lines + [",   ".join(sizes)] * bool(sizes)


class _Likelihood(PanelLikelihood):
    """Eqs 1-3. `unit_cov` is Q_a, and `common_cov` holds Q_c, Q_ca and Q_G."""

    def __init__(self, design: Design, options: Mapping[str, Any], start: Any) -> None:
        super().__init__(
            design,
            [design.coefficients.index(name) for name in options["varying"]],
            Membership.read(design, options["groups"]),
            latent=options["norm"] == "latent",
            time_effect=options["time_effect"],
            unit_noise=options["noise"] == "unit",
            start=start,
            pivot=options["pivot"],
        )

    def dynamics(self, values: Values, xp: Algebra) -> dict[str, Any]:
        v, k = len(self.varying), len(self.ols)
        return {
            "noise_var": values["noise_sd"] ** 2 if self.unit_noise else np.ones(1),
            "phi": values.get("phi", np.zeros(v)),
            "unit_cov": covariance(values, "unit", v, xp),
            "common_cov": covariance(values, "common", k, xp),
            "time_var": values["time_sd"][..., None] ** 2 if self.time_effect else np.zeros(1),
            "group_phi": values.get("group_phi", np.zeros(v)),
            "group_cov": covariance(values, "group", v, xp),
        }

    def starting_values(self) -> dict[str, Array]:
        return moment_estimates(self.exact_solver, self.panel, self.mean_squares)


def _check_options(unit: Any, options: dict[str, Any]) -> None:
    if unit is None:
        raise TypeError("unit must name the column of units; for one series, use Sarris")
    if not isinstance(options["groups"], str | None):
        raise TypeError(f"groups must name a column, not be a {type(options['groups']).__name__}")
    for name in ("common_drift", "time_effect", "correlated"):
        if not isinstance(options[name], bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {options[name]!r}")
        options[name] = bool(options[name])
    for name, valid in (("noise", ("common", "unit")), ("norm", ("sample", "latent"))):
        if options[name] not in valid:
            raise ValueError(f"{name} must be {valid[0]!r} or {valid[1]!r}, not {options[name]!r}")


def _names(varying: Any) -> list[str] | None:
    if varying is None:
        return None
    if isinstance(varying, Mapping) or not np.iterable(varying):
        raise TypeError(f"varying must be a list of coefficient names, not {varying!r}")
    return [varying] if isinstance(varying, str) else list(varying)


def _varying(names: list[str] | None, design: Design) -> list[str]:
    """In the order of the coefficients."""
    covered = design.coefficients if names is None else design.recipe.expand(names, "varying")
    return [name for name in design.coefficients if name in covered]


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
