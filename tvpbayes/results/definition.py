"""All that results, files and workflows know of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design import Design, Sample


@dataclass(frozen=True)
class Request:
    """The call that made a model, where that chose some of it by looking at the data."""

    build: Callable[..., Any]
    formula: str
    keywords: dict[str, Any]  # besides the data's columns


@dataclass(frozen=True)
class Definition:
    title: str
    posterior: Posterior
    keywords: dict[str, Any]  # the constructor's, besides the formula and the data
    sampler_options: dict[str, Any]  # those that `fit` uses unless told otherwise
    request: Request | None = None

    @property
    def design(self) -> Design:
        return self.posterior.likelihood.design

    @property
    def overlap(self) -> int:
        """Give the periods that each error spans, if the response looks ahead, and otherwise 0."""
        stated = self.request.keywords.get("overlap") if self.request else None
        return self.design.recipe.response.lead if stated is None else stated


class Defined(Protocol):
    """A model. Its class builds another from a formula, the data and `definition.keywords`."""

    @property
    def definition(self) -> Definition: ...

    def on(self, rows: Sample) -> "Defined": ...

    @property
    def fit(self) -> Callable[..., Any]: ...
