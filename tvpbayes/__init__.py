"""Bayesian regression with coefficients that drift over time.

`__init__.pyi` lists the whole public interface. Each name is imported on first use, so that the
command line starts at once and quadrature never waits for PyMC.
"""

import lazy_loader

from tvpbayes import caches

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

caches.provide()
