"""Running batches of episodes here, in local processes, or on a Dask cluster. Results come back in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib

from ...core.errors import WideberthError, import_extra

T = TypeVar("T")

_CONNECT_SECONDS, _WORKER_SECONDS = 15, 600


def _on_cluster(work: Callable[[Any], T], batches: Sequence[Any], scheduler: str) -> Iterator[T]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WideberthError(f"no Dask scheduler answers at {scheduler}. Start one with `dask scheduler`.") from error
    with client:
        try:
            if not client.nthreads():
                print(f"Waiting for a worker to join {scheduler}", flush=True)
                client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            # A batch whose worker dies is run again elsewhere, and gives the same episodes.
            pending: deque[Any] = deque()
            for number, batch in enumerate(batches):
                pending.append(client.submit(work, batch, pure=False, priority=-number))
                if len(pending) >= 2000:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except (TimeoutError, distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise WideberthError(
                f"the cluster at {scheduler} failed: {error} Run the command again to continue."
            ) from error


def in_parallel(
    work: Callable[[Any], T], batches: Sequence[Any], workers: int | None, scheduler: str | None = None
) -> Iterator[T]:
    """`workers` of None means one for each core."""
    if scheduler:
        return _on_cluster(work, batches, scheduler)
    count = max(min(workers or joblib.cpu_count(), len(batches)), 1)
    return joblib.Parallel(count, return_as="generator", batch_size=1)(joblib.delayed(work)(batch) for batch in batches)
