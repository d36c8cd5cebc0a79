from . import datasets as datasets
from . import distributions as distributions
from . import ops as ops
from .data.files import read_table as read_table
from .models.cooley_prescott import AdaptiveRegression as AdaptiveRegression
from .models.cooley_prescott import CooleyPrescott as CooleyPrescott
from .models.drift import ARIMA as ARIMA
from .models.drift import Break as Break
from .models.drift import Constant as Constant
from .models.drift import Markov as Markov
from .models.drift import MeanReverting as MeanReverting
from .models.drift import OneOf as OneOf
from .models.drift import RandomWalk as RandomWalk
from .models.drift import SmoothTrend as SmoothTrend
from .models.errors import Errors as Errors
from .models.rosenberg import Rosenberg as Rosenberg
from .models.sarris import Sarris as Sarris
from .models.stock_watson import StockWatson as StockWatson
from .parameters.priors import Prior as Prior
from .results.comparison import Comparison as Comparison
from .results.fit import Fit as Fit
from .results.ml_fit import MLFit as MLFit
from .workflows.compare import compare as compare
from .workflows.fit_many import fit_many as fit_many
from .workflows.load import load as load
from .workflows.search import search as search

__version__: str
