"""All that results, files and workflows know of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from tvpbayes.data.design import Design
from tvpbayes.likelihoods.posterior import Posterior


@dataclass(frozen=True)
class Definition:
    title: str
    posterior: Posterior
    keywords: dict[str, Any]  # the constructor's, besides the formula and the data
    sampler_options: dict[str, Any]  # those that `fit` uses unless told otherwise

    @property
    def design(self) -> Design:
        return self.posterior.likelihood.design


class Defined(Protocol):
    """A model. Its class builds another from a formula, the data and `definition.keywords`."""

    @property
    def definition(self) -> Definition: ...

    @property
    def fit(self) -> Callable[..., Any]: ...
