"""All of a model's parameters with their priors, as one unconstrained vector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.data.names import did_you_mean
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.parameter import HALF_CAUCHY, SIGMA, Latent, Parameter
from tvpbayes.parameters.priors import DefaultDensity, Density, Prior
from tvpbayes.parameters.transforms import Values, constrain, unconstrain


@dataclass(frozen=True, eq=False)
class Draws:
    """D parameter sets: relative values, with any latent ones among them, and sigma."""

    values: Values
    sigma: Array
    # A number for each draw, which stays with it and seeds its futures. By default its position.
    keys: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not self.keys.size:
            object.__setattr__(self, "keys", np.arange(np.size(self.sigma), dtype=np.uint32))

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, index: Any) -> "Draws":
        values = {name: value[index] for name, value in self.values.items()}
        return Draws(values, self.sigma[index], self.keys[index])


class Variable(NamedTuple):
    """A quantity that carries a prior: a parameter's base, or (if `direct`) the parameter."""

    parameter: Parameter
    density: Density | None  # None is 1 / sigma
    direct: bool

    @property
    def name(self) -> str:
        return self.parameter.name if self.direct else str(self.parameter.base_name)

    @property
    def limits(self) -> Array:
        """The ends of the prior's support: (2, size)."""
        density = self.density
        return np.array([density.lower, density.upper] if density else [[0.0], [np.inf]])


class ParameterSpace:
    """Parameters and priors. `noise_guess` is a rough sigma, which only centres searches.

    Unless the model is `scaled` by sigma, `Draws.sigma` is 1 and relative values are public ones.
    A model that `has_level_prior` has that in the units of y.
    """

    def __init__(
        self,
        unknowns: Sequence[Parameter | Latent],
        priors: Mapping[str, Prior],
        noise_guess: float,
        scaled: bool = True,
        has_level_prior: bool = False,
    ) -> None:
        parameters = [p for p in unknowns if isinstance(p, Parameter)]
        self.latents = tuple(p for p in unknowns if isinstance(p, Latent))
        self.parameters = tuple(p for p in parameters if not p.integrated)
        self.scaled, self.reported = scaled, (*([SIGMA] if scaled else []), *self.parameters)
        self.element_names = [name for p in self.reported for name in p.element_names]
        integrated = [p.name for p in parameters if p.integrated]
        self.integrated_priors = {name: priors[name] for name in integrated if name in priors}
        self.noise_guess = noise_guess
        self._check_names(priors, integrated)
        self.variables = [_variable(parameter, priors) for parameter in self.parameters]
        custom = Density(priors["sigma"], SIGMA.bounds, 1) if "sigma" in priors else None
        self.sigma = Variable(SIGMA, custom, direct=True)
        # Sigma has a closed form unless some prior is stated in the units of y.
        self.scale_free = not (
            not scaled
            or custom is not None
            or has_level_prior
            or any(v.direct and v.parameter.in_units_of_y for v in self.variables)
        )
        self.coordinates = self.variables + ([self.sigma] if scaled and not self.scale_free else [])

        self.slices: dict[str, slice] = {}  # of the vector, by the parameter's name
        limits = [variable.limits for variable in self.coordinates]
        self._lower, self._upper = np.hstack([np.empty((2, 0)), *limits])
        self.size, self._typical = 0, np.ones(len(self._lower))
        middle: Values = {}
        for parameter, _, direct in self.coordinates:
            part = self.slices[parameter.name] = slice(self.size, self.size + parameter.size)
            self.size += parameter.size
            middle[parameter.name] = parameter.link.forward(parameter.middle, middle, NUMPY)
            if direct and np.isinf(parameter.bounds[1]):
                unit = noise_guess if parameter.in_units_of_y or parameter is SIGMA else 1.0
                self._typical[part] = unit * middle[parameter.name].ravel()

    def _check_names(self, priors: Mapping[str, Prior], integrated: list[str]) -> None:
        valid = integrated + (["sigma"] if self.scaled else [])
        for parameter in self.parameters:
            if parameter.name in priors and not parameter.link.elementwise:
                raise ValueError(
                    f"{parameter.name} must stay {parameter.rule}, so its prior goes on "
                    f"{parameter.base_name!r}"
                )
            if parameter.name in priors and parameter.base_name in priors:
                raise ValueError(
                    f"{parameter.name} and {parameter.base_name} fix each other; "
                    "give a prior for only one"
                )
            if parameter.link.elementwise:
                valid.append(parameter.name)
            if parameter.base_name:
                valid.append(parameter.base_name)
        for name, prior in priors.items():
            if name not in valid:
                hint = did_you_mean(str(name), valid, 0.7)
                known = ", ".join(valid)
                raise ValueError(
                    f"no parameter {name!r} takes a prior; valid: {known}. {hint}".strip()
                )
            if not isinstance(prior, Prior):
                raise TypeError(f"the prior for {name} must be a tvpbayes.Prior, not {prior!r}")

    def decode(self, free: Array) -> tuple[dict[str, Array], Array]:
        """Turn (n, size) points into each variable, and give their log prior density too."""
        bounded = constrain(free, self._lower, self._upper, self._typical)[0]
        found = {
            variable.name: bounded[:, self.slices[variable.parameter.name]].reshape(
                len(free), *variable.parameter.shape
            )
            for variable in self.coordinates
        }
        return found, self.log_priors(free).sum(axis=1)

    def log_priors(self, free: Array) -> Array:
        """The log prior density of each coordinate of (n, size) points."""
        bounded, log_prior = constrain(free, self._lower, self._upper, self._typical)
        for parameter, density, _ in self.coordinates:
            part = np.s_[:, self.slices[parameter.name]]
            with np.errstate(all="ignore"):
                log_prior[part] += (
                    density.log_density(bounded[part]) if density else -np.log(bounded[part])
                )
        return np.where(np.isfinite(log_prior), log_prior, -np.inf)

    @property
    def limits(self) -> Array:
        """Each coordinate's lower end, upper end and typical size, as `constrain` takes them."""
        return np.array([self._lower, self._upper, self._typical])

    def bases(self, draws: Draws) -> dict[str, Array]:
        """The variables that are not parameters themselves, such as `drift_ratio`."""
        linked: list[Parameter | Latent] = [v.parameter for v in self.variables if not v.direct]
        return {
            x.base_name: x.link.inverse(draws.values[x.name], draws.values)
            for x in (*linked, *self.latents)
            if x.base_name
        }

    def encode(self, draws: Draws) -> Array:
        """The unconstrained point behind each draw."""
        found = self.public(draws) | self.bases(draws)
        bounded = np.empty((len(draws), self.size))
        for variable in self.coordinates:
            part = self.slices[variable.parameter.name]
            bounded[:, part] = found[variable.name].reshape(len(bounded), -1)
        return unconstrain(bounded, self._lower, self._upper, self._typical)

    def relative(self, found: Mapping[str, Any], xp: Algebra = NUMPY) -> Values:
        """Relative values from the variables, with any latent ones that are among them."""
        values: Values = {x.name: found[x.name] for x in self.latents if x.name in found}
        for variable in self.variables:
            parameter = variable.parameter
            value = found[variable.name]
            if not variable.direct:
                value = parameter.link.forward(value, values, xp)
            elif parameter.in_units_of_y:
                value = value / (found["sigma"][..., None] if parameter.shape else found["sigma"])
            values[parameter.name] = value
        for latent in self.latents:
            if latent.base_name and latent.base_name in found:
                values[latent.name] = latent.link.forward(found[latent.base_name], values, xp)
        return values

    def public(self, draws: Draws) -> dict[str, Array]:
        """Sigma and the other parameters in the data's units."""
        scaled = {p.name: draws.values[p.name] * p.unit(draws.sigma) for p in self.parameters}
        return {"sigma": draws.sigma, **scaled} if self.scaled else scaled

    def from_public(self, public: Mapping[str, Array]) -> Draws:
        """The inverse of `public`. Any latent values are kept."""
        sigma = (
            public["sigma"] if self.scaled else np.ones(max(map(len, public.values()), default=1))
        )
        values = {p.name: public[p.name] / p.unit(sigma) for p in self.parameters}
        return Draws(
            values | {x.name: public[x.name] for x in self.latents if x.name in public}, sigma
        )

    def read(self, params: Mapping[str, Any], *, partial: bool = False) -> dict[str, Array]:
        """Check a user's parameter values, and give each a leading axis of length one."""
        if not isinstance(params, Mapping):
            raise TypeError(f"parameters go in a dict by name, not in a {type(params).__name__}")
        known = {parameter.name: parameter for parameter in self.reported}
        unknown = [name for name in params if name not in known]
        missing = [] if partial else [name for name in known if name not in params]
        if unknown or missing:
            fault = f"unknown parameter {unknown[0]!r}" if unknown else f"{missing[0]} is missing"
            raise ValueError(f"{fault}; this model has {', '.join(known)}")
        public: dict[str, Array] = {}
        earlier: Values = {}
        for name, parameter in known.items():
            earlier[name] = parameter.link.forward(parameter.middle, earlier, NUMPY)
            if name in params:
                public[name] = earlier[name] = parameter.read(params[name])[None]
                if not parameter.allows(parameter.link.inverse(public[name], earlier)):
                    raise ValueError(f"{name} must be {parameter.rule}, not {params[name]!r}")
        return public

    def half_t(self, name: str) -> tuple[float, float] | None:
        """Give the degrees and the scale of a variable's prior, if it is a half t or Cauchy."""
        for variable in self.variables:
            if variable.name == name and variable.density and _is_half_t(variable.density.prior):
                given = dict(variable.density.prior.arguments)
                return given.get("nu", 1.0), given.get("beta") or given["sigma"]
        return None

    def coords(self) -> dict[str, list[str]]:
        """Labels for the axes of the vector parameters."""
        return {p.dim: list(p.labels) for p in self.parameters if p.dim and p.labels}

    def describe(self) -> list[str]:
        """One line for each prior."""
        lines = [f"{name} ~ {prior}" for name, prior in self.integrated_priors.items()]
        for variable in ([self.sigma] if self.scaled else []) + self.variables:
            lines.append(f"{variable.name} ~ {variable.density or '1/sigma'}")
        return lines


def _is_half_t(prior: Prior) -> bool:
    """Tell whether a prior is a half Cauchy or half t, with one valid number for each argument."""
    given = dict(prior.arguments)
    names = {"HalfCauchy": {"beta"}, "HalfStudentT": {"nu", "sigma"}}.get(prior.name)
    return set(given) == names and all(
        isinstance(x, float) and 0 < x < np.inf for x in given.values()
    )


def _variable(parameter: Parameter, priors: Mapping[str, Prior]) -> Variable:
    direct = parameter.base_name is None or parameter.name in priors
    custom = priors.get(parameter.name if direct else str(parameter.base_name))
    kind, prior = (DefaultDensity, parameter.prior) if custom is None else (Density, custom)
    if parameter.prior == HALF_CAUCHY and _is_half_t(prior):  # which spares PyMC's import
        kind = DefaultDensity
    bounds = (parameter.own_bounds if direct else None) or parameter.bounds
    return Variable(parameter, kind(prior, bounds, parameter.size), direct)
