"""Handing jobs to Dask, and handing them in again when their worker is lost."""

import asyncio
import logging
import pickle
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from queue import Empty, SimpleQueue
from typing import Any, Protocol, TypeVar

import cloudpickle
from distributed import Client, Future, KilledWorker, Security, rpc
from distributed.utils import silence_logging_cmgr

from demand_bids import __version__
from demand_bids.errors import DemandError, InputOutputError, MissingInputError, UsageError
from demand_bids.execution.cluster.batch_queue import BatchQueue, batch_queue
from demand_bids.execution.cluster.queue_file import read_queue_file
from demand_bids.execution.cluster.worker import run_isolated
from demand_bids.log import log
from demand_bids.settings import Settings, absolute_path

_ADDRESS = re.compile(r"\w+://.*|[^/\\]+:\d+")
_CONNECT_SECONDS = 10
_POLL_SECONDS = 10
_ATTEMPTS = 3


class ClusterJob(Protocol):
    """A dataclass, whose ``memory_mb`` the worker replaces with what it has."""

    @property
    def subject(self) -> str: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def memory_mb(self) -> int: ...


Job = TypeVar("Job", bound=ClusterJob)
Outcome = TypeVar("Outcome")


class ClusterEngine:
    """Like ``parallel.spread``. ``queue`` is None when the workers are someone else's to start."""

    def __init__(self, client: Client, queue: BatchQueue | None) -> None:
        self._client, self._queue = client, queue
        self._address = client.scheduler.address
        self._warned = False

    def __call__(
        self, work: Callable[[Job], Outcome], jobs: Sequence[Job]
    ) -> Iterator[tuple[Job, Outcome | None]]:
        running: dict[Future, tuple[Job, int]] = {}
        ended: SimpleQueue[Future] = SimpleQueue()

        def submit(job: Job, attempt: int) -> None:
            task = str(job.settings.output_dir), cloudpickle.dumps((work, job))
            future = self._client.submit(run_isolated, __version__, *task, pure=False)
            running[future] = job, attempt
            future.add_done_callback(ended.put)

        for job in jobs:
            submit(job, 1)
        if jobs:
            self._see_to_workers(len(jobs))
        while running:
            try:
                future = ended.get(timeout=_POLL_SECONDS)
            except Empty:
                self._see_to_workers(len(running))
                continue
            job, attempt = running.pop(future)
            outcome = self._outcome(future)
            if outcome is None and attempt < _ATTEMPTS:
                log.warning("A job of sub-%s was killed, and is tried again.", job.subject)
                submit(job, attempt + 1)
                continue
            if self._queue:
                self._queue.note_progress()
            yield job, outcome

    def _outcome(self, future: Future) -> Any:
        try:
            answer = future.result()
        except KilledWorker:
            return None
        except DemandError:
            raise
        except (CancelledError, OSError) as error:
            raise self._lost_scheduler() from error
        except Exception as error:
            raise UsageError(
                f"The cluster at {self._address} cannot take jobs ({type(error).__name__}: "
                f"{' '.join(str(error).split())}). Its scheduler and workers need this same "
                "installation of demand-bids, with the cluster extra."
            ) from error
        finally:
            # Or Dask would do the job again if the worker that holds its answer were lost.
            future.release()
        return pickle.loads(answer) if answer else None

    def _see_to_workers(self, n_tasks: int) -> None:
        try:
            if self._client.nthreads():
                return
        except OSError as error:
            raise self._lost_scheduler() from error
        if self._queue:
            self._queue.provide_workers(n_tasks)
        elif not self._warned:
            self._warned = True
            log.warning("No worker is connected. Waiting for `dask worker %s`.", self._address)

    def _lost_scheduler(self) -> DemandError:
        return InputOutputError(
            f"Lost the Dask scheduler at {self._address}. Start it again and run the same command; "
            "finished runs are kept."
        )


@contextmanager
def cluster_engine(settings: Settings) -> Iterator[ClusterEngine]:
    target = settings.cluster
    assert target
    with ExitStack() as stack:
        if not settings.verbose:
            stack.enter_context(silence_logging_cmgr(logging.CRITICAL + 1))
        queue = None
        if not _ADDRESS.fullmatch(target):
            path = absolute_path(target)
            if not path.exists():
                raise MissingInputError(
                    f"--cluster: {path} does not exist. Give a YAML file, or a scheduler's "
                    "address such as tcp://host:8786."
                )
            queue = stack.enter_context(batch_queue(read_queue_file(path)))
            target = queue.cluster.scheduler_address
        yield ClusterEngine(stack.enter_context(_connect(target)), queue)


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts it and then says nothing."""
    arguments = Security().get_connection_args("client")
    async with rpc(address, timeout=_CONNECT_SECONDS, connection_args=arguments) as scheduler:
        await asyncio.wait_for(scheduler.identity(), _CONNECT_SECONDS)


def _connect(address: str) -> Client:
    try:
        asyncio.run(_greet(address))
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise InputOutputError(
            f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS} s. Start one with "
            "`dask scheduler`, and pass the address that it prints to --cluster."
        ) from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise UsageError(
            f"--cluster: cannot use the address {address}: {error}. Write it as tcp://host:8786."
        ) from error
