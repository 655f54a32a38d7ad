"""Option prices from characteristic functions.

A model, a market, a contract and a method meet in `price`. The names in `__all__` are
the whole public interface; every submodule is private.
"""

import lazy_loader

from .core.patches import watch_imports as _watch_imports
from .storage.pickles import alias_former_modules as _alias_former_modules

# Names load on first use, so that `jaxfourier --help` answers without importing JAX.
# They are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_alias_former_modules(__name__)
_watch_imports()
