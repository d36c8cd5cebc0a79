"""What a series gives to the shared code. PyMC and the sweep are imported on first use."""

from typing import Any

from tvpbayes.core.posterior import Kind
from tvpbayes.core.predictor import Predictor
from tvpbayes.parameters.space import ParameterSpace
from tvpbayes.series.findings.sarris import SarrisFindings
from tvpbayes.series.findings.state_space import SeriesFindings
from tvpbayes.series.likelihood.linked import LinkedLikelihood
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.series.likelihood.state_space import SeriesLikelihood
from tvpbayes.series.predictor.linked import LinkedPredictor
from tvpbayes.series.predictor.sarris import SarrisPredictor
from tvpbayes.series.predictor.state_space import SeriesPredictor


def _predictor(likelihood: SarrisLikelihood) -> Predictor:
    if isinstance(likelihood, LinkedLikelihood):
        return LinkedPredictor(likelihood)
    if likelihood.flexible:
        return SarrisPredictor(likelihood)
    return SeriesPredictor(likelihood)


def _graph(likelihood: SeriesLikelihood, *arguments: Any) -> Any:
    from tvpbayes.series.graph.linked import LinkedGraph
    from tvpbayes.series.graph.state_space import SeriesGraph

    if likelihood.linked:
        return LinkedGraph(likelihood, *arguments)
    return SeriesGraph(likelihood, *arguments)


def _chains(likelihood: SarrisLikelihood, space: ParameterSpace) -> Any:
    from tvpbayes.series.sweep.chains import SeriesChains

    return SeriesChains(likelihood, space)


# For any `SeriesLikelihood`, such as those of the papers.
STATE_SPACE = Kind(predictor=SeriesPredictor, findings=SeriesFindings, graph=_graph)
SARRIS = Kind(predictor=_predictor, findings=SarrisFindings, graph=_graph, chains=_chains)
