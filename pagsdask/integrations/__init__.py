"""Lets other libraries run pagsdask's searches: `OptunaSampler`, `SearchCV` and `Generator`.

Each is imported when it is first used, since it needs its library.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pagsdask.integrations.generator import Generator
    from pagsdask.integrations.optuna_sampler import OptunaSampler
    from pagsdask.integrations.search_cv import SearchCV

__all__ = ["Generator", "OptunaSampler", "SearchCV"]

# The module of each, the library that it imports, and what to install for that.
_SOURCES = {
    "Generator": ("generator", "gest_api", "gest-api"),
    "OptunaSampler": ("optuna_sampler", "optuna", "optuna"),
    "SearchCV": ("search_cv", "sklearn", "scikit-learn"),
}


def __getattr__(name: str) -> Any:
    if name not in _SOURCES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, library, package = _SOURCES[name]
    try:
        importlib.import_module(library)
    except ModuleNotFoundError as error:
        raise ImportError(f"{name} needs {package}. Install it with: pip install {package}") from error
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
