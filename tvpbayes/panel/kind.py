"""What a panel gives to the shared code. PyMC and the sweep are imported on first use."""

from typing import Any

from tvpbayes.core.posterior import Kind
from tvpbayes.panel.findings import PanelFindings
from tvpbayes.panel.likelihood import PanelLikelihood
from tvpbayes.panel.predictor import PanelPredictor
from tvpbayes.parameters.space import ParameterSpace


def _graph(likelihood: PanelLikelihood, *arguments: Any) -> Any:
    from tvpbayes.panel.graph import PanelGraph

    return PanelGraph(likelihood, *arguments)


def _chains(likelihood: PanelLikelihood, space: ParameterSpace) -> Any:
    from tvpbayes.panel.sweep.chains import PanelChains

    return PanelChains(likelihood, space)


PANEL = Kind(predictor=PanelPredictor, findings=PanelFindings, graph=_graph, chains=_chains)
