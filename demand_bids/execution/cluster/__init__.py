"""Spreading jobs over a Dask cluster. Dask is an optional extra, imported only when it is used."""

import signal
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from demand_bids.errors import UsageError
from demand_bids.settings import Settings

if TYPE_CHECKING:
    from demand_bids.execution.cluster.engine import ClusterEngine


def open_cluster(settings: Settings) -> AbstractContextManager["ClusterEngine"]:
    """Connect to the scheduler that ``settings.cluster`` names, or start the one it describes."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        from demand_bids.execution.cluster.engine import cluster_engine
    except ImportError as error:
        raise UsageError(
            f"--cluster needs Dask and dask-jobqueue ({error}). Install them with "
            "`pip install '.[cluster]'` in the checkout of demand-bids."
        ) from error
    # Importing dask-jobqueue makes Ctrl-C exit with 0, as if all had gone well.
    signal.signal(signal.SIGINT, on_interrupt)
    return cluster_engine(settings)
