"""Hierarchies of brain networks from resting-state fMRI.

The names in ``__all__`` are the public Python interface. The sub-packages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from demand_bids.api import Decomposition, ReferenceFit, Study, decompose, load
    from demand_bids.decomposition.base import DecompositionWarning, Layer, RankError
    from demand_bids.decomposition.estimator import DEMAND
    from demand_bids.errors import DemandError

__version__ = "0.1.0"
__all__ = [
    "DEMAND",
    "Decomposition",
    "DecompositionWarning",
    "DemandError",
    "Layer",
    "RankError",
    "ReferenceFit",
    "Study",
    "__version__",
    "decompose",
    "load",
]
_HOMES = {
    **dict.fromkeys(("Decomposition", "ReferenceFit", "Study", "decompose", "load"), "api"),
    **dict.fromkeys(("DecompositionWarning", "Layer", "RankError"), "decomposition.base"),
    "DEMAND": "decomposition.estimator",
    "DemandError": "errors",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `demand --help` does not wait for scikit-learn.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
