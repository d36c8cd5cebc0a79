"""PyMC distributions for a response whose coefficient paths are integrated out.

Use one as the likelihood in your own `pm.Model`, sample the few remaining parameters, and then
recover the paths with `draw_paths`.
"""

from tvpbayes.distributions.kalman import KalmanRegression
from tvpbayes.distributions.panel import PanelRegression
from tvpbayes.distributions.paths import draw_paths
from tvpbayes.distributions.scale import ScaleInvariant
from tvpbayes.distributions.spectral import SpectralRegression

__all__ = [
    "KalmanRegression",
    "PanelRegression",
    "ScaleInvariant",
    "SpectralRegression",
    "draw_paths",
]
