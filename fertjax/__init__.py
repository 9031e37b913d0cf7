"""Bayesian fertility models, fitted by the thousand. `__init__.pyi` lists the public names."""

import lazy_loader as _lazy_loader

# Notes the state of the source files now, before any of them is imported.
from fertjax.compute import build as _build  # noqa: F401
from fertjax.compute import devices as _devices

__version__ = "0.2.0"

# Now, since a user's own model can be the first to use the GPU.
_devices.share_accelerators()

# Imported on first use, so that reading a file or asking for help does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
