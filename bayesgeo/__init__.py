"""Bayesian multivariate geostatistics.

The public names are listed in `__init__.pyi`. Each is imported on first use, because PyMC takes
seconds to load.
"""

import lazy_loader

from bayesgeo import caches

caches.give_pytensor_a_folder()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
