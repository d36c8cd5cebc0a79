"""One file for each paper."""

from tvpbayes.models.cooley_prescott import AdaptiveRegression, CooleyPrescott
from tvpbayes.models.drift import Drift
from tvpbayes.models.sarris import Sarris

_MODELS = [AdaptiveRegression, CooleyPrescott, Sarris]

# What a saved file may ask to be built.
CLASSES = {kind.__name__: kind for kind in (*_MODELS, *Drift.__subclasses__())}
