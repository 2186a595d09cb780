"""Keep a coffea executor's workers alive across the passes of a job."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

import loky
from coffea import processor

from ..errors import InputError
from .outcome import Outcome
from .pools import ProcessPool


def choose_executor(kind: str | None, workers: int | None, scheduler: str | None, stack: ExitStack) -> Any:
    """Return the executor that the command line asks for. ``stack`` closes what it starts."""
    kind = kind or ("dask" if scheduler else "futures" if (workers or 1) > 1 else "iterative")
    if scheduler and kind != "dask":
        raise InputError(f"--scheduler joins a Dask cluster, so it cannot go with --executor {kind}.")
    if kind == "iterative":
        if (workers or 1) > 1:
            raise InputError("The iterative executor has one worker. Drop --workers, or use --executor futures.")
        return processor.IterativeExecutor()
    workers = workers or loky.cpu_count()
    if kind == "futures":
        return processor.FuturesExecutor(workers=workers)
    return processor.DaskExecutor(client=_client(scheduler, workers, stack))


def _client(scheduler: str | None, workers: int, stack: ExitStack) -> Any:
    """Join a Dask cluster, or without an address start one on loopback."""
    if find_spec("distributed") is None:
        raise InputError("Dask is not installed. Install pders_hep with its extra: pip install '.[dask]'.")
    import distributed

    if scheduler is None:
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        )
        return stack.enter_context(distributed.Client(stack.enter_context(cluster)))
    try:
        return stack.enter_context(distributed.Client(scheduler))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler {scheduler} ({error}). Check the address.") from None


@contextmanager
def started(executor: Any) -> Iterator[Any]:
    """Yield the executor with running workers. Left to itself, coffea starts new ones for every pass."""
    executor = processor.IterativeExecutor() if executor is None else executor
    if not isinstance(executor, processor.executor.ExecutorBase):
        raise InputError(f"executor must be one of coffea's, such as FuturesExecutor(workers=4), not {executor!r}.")
    with ExitStack() as stack:
        if isinstance(executor, processor.DaskExecutor) and executor.client is None:
            executor = executor.copy(client=_client(None, loky.cpu_count(), stack))
        elif isinstance(executor, processor.FuturesExecutor) and callable(executor.pool):
            kind, workers = executor.pool, executor.workers
            pool = ProcessPool(workers, Outcome()) if kind is loky.ProcessPoolExecutor else kind(max_workers=workers)
            stack.push(lambda failure, *_: pool.shutdown(cancel_futures=failure is not None))
            executor = executor.copy(pool=pool)
        yield executor


def has_workers(executor: Any) -> bool:
    """Tell whether tasks run elsewhere than in the calling thread."""
    return not isinstance(executor, processor.IterativeExecutor)
