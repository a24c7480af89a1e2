"""Hierarchies of brain networks from resting-state fMRI.

``DEMAND`` is the public Python interface. The sub-packages are internal and may change.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from demand_bids.decomposition.estimator import DEMAND

__version__ = "0.1.0"
__all__ = ["DEMAND", "__version__"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `demand --help` does not wait for scikit-learn.
    if name == "DEMAND":
        from demand_bids.decomposition.estimator import DEMAND

        return DEMAND
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
