"""Work cut into seeded chunks. The cuts depend on the job alone, so the number of cores changes nothing."""

import os
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

import numpy as np

from mcfusion.arrays import Array, blocks
from mcfusion.exceptions import someone_watches

Result = TypeVar("Result")
CHUNK_WORK = 1e6  # random draws: about 10 ms


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass
class Run:
    """How to carry out one simulation."""

    engine: str = "particle"
    seed: int = 0
    workers: int = field(default_factory=usable_cores)
    progress: bool | None = None
    stop: Array = field(default_factory=lambda: np.zeros(1, dtype=bool))  # a flag that compiled code can see

    def stream(self, *key: int) -> np.random.Generator:
        """The random stream of one part of one chunk."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))

    def chunks(self, job: Callable[[slice], Result], sequences: int, work: float) -> Generator[Result]:
        """Yield `job(chunk)` for each chunk of the sequences, in order. `work` is one sequence's.

        Closing the generator, as Ctrl-C does, sets `stop` so that running chunks end at once.
        """
        from tqdm.auto import tqdm

        self.stop[0] = False
        size = int(np.clip(CHUNK_WORK / work, 1, 4096))
        shown = someone_watches() if self.progress is None else self.progress
        style = {"unit": " sequences", "unit_scale": True, "miniters": 0, "delay": 0 if self.progress else 2}
        bar = tqdm(desc="Starting (a first run compiles)", total=sequences, disable=not shown, **style)
        with bar, ThreadPoolExecutor(self.workers) as pool:
            submitted = (pool.submit(job, chunk) for chunk in blocks(sequences, size))
            try:
                running = deque(islice(submitted, 2 * self.workers))
                while running:
                    while not wait([running[0]], timeout=0.5).done:
                        bar.update(0)  # keeps the bar's clock running
                    bar.set_description("", refresh=False)
                    yield running.popleft().result()
                    running.extend(islice(submitted, 1))
                    bar.update(min(size, sequences - bar.n))
            finally:
                self.stop[0] = True
                pool.shutdown(cancel_futures=True)
