"""Bayesian fertility models, fitted by the thousand. `__init__.pyi` lists the public names."""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"

# Imported on first use, so that reading a file or asking for help does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
