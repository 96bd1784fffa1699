"""Work cut into seeded chunks. The cuts depend on the job alone, so the number of cores changes nothing."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from tqdm.auto import tqdm

from mcfusion.arrays import Array

Result = TypeVar("Result")
_CHUNK_WORK = 1e6  # random draws: about 10 ms
_LONG_WORK = 2e9


def stream(seed: int, *key: int) -> np.random.Generator:
    """The random stream of one part of one chunk."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def in_chunks(
    job: Callable[[int, int], Result],
    sequences: int,
    work: float,
    stop: Array,
    workers: int,
    progress: bool | None,
) -> Generator[Result, None, None]:
    """Yield `job(first sequence, count)` for each chunk in order. `work` is one sequence's.

    Closing the generator, as Ctrl-C does, sets `stop` so that running chunks end at once.
    """
    size = int(np.clip(_CHUNK_WORK / work, 1, 4096))
    shown = sequences * work > _LONG_WORK if progress is None else progress
    starts, running = iter(range(0, sequences, size)), deque[tuple[int, Future[Result]]]()
    with ThreadPoolExecutor(workers) as pool:
        bar = tqdm(total=sequences, unit=" sequences", unit_scale=True) if shown else None
        try:
            while True:
                while len(running) < 2 * workers and (start := next(starts, None)) is not None:
                    count = min(size, sequences - start)
                    running.append((count, pool.submit(job, start, count)))
                if not running:
                    return
                count, future = running.popleft()
                yield future.result()
                if bar is not None:
                    bar.update(count)
        finally:
            stop[0] = True
            pool.shutdown(cancel_futures=True)
            if bar is not None:
                bar.close()
