"""Hand the missing runs to Dask, and store each as it ends."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name

import dask
from distributed import (
    Client,
    KilledWorker,
    LocalCluster,
    Reschedule,
    Status,
    as_completed,
    get_worker,
)

from otmodel.bench.plan import Limits, PlannedRun
from otmodel.bench.store import Row, Store
from otmodel.bench.supervisor import RunAttempt, attempt
from otmodel.problem.errors import InputError

CONNECT_SECONDS = 10

# An instance from a file travels inside its task, and there it outlives the loss of a worker.
_DASK_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "10GB"}


def run_missing(
    runs: Sequence[PlannedRun],
    store: Store,
    limits: Limits,
    *,
    workers: int,
    scheduler: str | None = None,
    on_row: Callable[[Row], None] | None = None,
) -> None:
    """Make the runs that `store` lacks, on `workers` local processes or on a `scheduler`.

    Dask gives the run of a lost worker to another.
    """
    missing = [run for run in runs if store.row(run) is None]
    if not missing:
        return
    with dask.config.set(_DASK_SETTINGS), _client(scheduler, min(workers, len(missing))) as client:
        pending = {
            client.submit(attempt, run, limits, _pause_on_worker, pure=False, priority=-rank): run
            for rank, run in enumerate(missing)
        }
        for future in as_completed(list(pending), loop=client.loop):
            try:
                ended = future.result()
            except KilledWorker:
                ended = RunAttempt(error="every worker that took it died")
            except OSError as error:
                raise _cannot_start("a run", error) from None
            row = store.add(pending.pop(future), ended)
            future.release()
            if on_row is not None:
                on_row(row)


def _cannot_start(what: str, error: Exception) -> InputError:
    return InputError(f"cannot start {what}: {error}. The same command resumes the benchmark")


def _pause_on_worker(seconds: float) -> None:
    """Sleep on a worker, or give its run back to the scheduler if the worker is closing."""
    if get_worker().status in (Status.closing, Status.closed):
        raise Reschedule
    time.sleep(seconds)


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Client]:
    with ExitStack() as stack:
        try:
            address = scheduler or stack.enter_context(local_cluster(workers))
        except (OSError, RuntimeError) as error:
            raise _cannot_start("the workers", error) from None
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        stack.enter_context(client)
        if scheduler is not None:
            _require_otmodel(client, scheduler)
        yield client


def _require_otmodel(client: Client, address: str) -> None:
    """Refuse a cluster that cannot import otmodel. The scheduler unpickles each task too."""
    for where, run in {
        "the Dask scheduler": client.run_on_scheduler,
        "a worker": client.run,
    }.items():
        try:
            run(resolve_name, "otmodel.bench.supervisor:POLL_INTERVAL")
        except ImportError as error:
            raise InputError(
                f"{where} at {address} cannot import otmodel ({error}): install it, with the "
                "extra 'bench', for the scheduler and every worker"
            ) from None


def local_cluster(workers: int) -> LocalCluster:
    """Start workers that take one run at a time. Nothing listens beyond this machine."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        # Ctrl-C reaches the workers too, and Dask would restart them while it closes.
        preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
        silence_logs=logging.CRITICAL,
    )
