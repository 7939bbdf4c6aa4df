"""Processes on this machine that run functions side by side."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eegbench.memory import collect_garbage_rarely
from eegbench.runtime.compute import Compute
from eegbench.runtime.gpu_turns import current_turns
from eegbench.runtime.parent import leave_with_parent
from eegbench.runtime.process import set_up_worker
from eegbench.runtime.slurm import Crews


class Workers:
    """They start at the first use. One worker is this process itself."""

    def __init__(self, compute: Compute, on_gpu: bool = False) -> None:
        self.compute, self.size, self._threads = compute, compute.n_workers(on_gpu), compute.threads
        self.on_gpu, self._turns = on_gpu, current_turns() if on_gpu and compute.name == "local" else None
        self._numbers: Sequence[int] = range(self.size)  # a worker's number decides its GPU
        # Forking skips seconds of imports, but is safe neither with a GPU, nor with OpenMP's threads, nor on macOS.
        forks = sys.platform == "linux" and not compute.gpus_here() and compute.threads == 1
        self._context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self._pool: ProcessPoolExecutor | None = None
        self._for_networks: Workers | None = None
        self.crews = Crews()  # with compute=slurm, the tasks that work in their place
        self.entries: set[Path] = set()  # of the store: those of all the jobs that they were given
        set_up_worker(self._threads)

    def for_networks(self, device: str | None = None) -> "Workers":
        """Each process that uses a GPU takes some of its memory, so a few do that, apart from the others."""
        if (device or self.compute.device_of_fits()) == "cpu":
            return self
        self._for_networks = self._for_networks or Workers(self.compute, on_gpu=True)
        self._for_networks.entries = self.entries
        return self._for_networks

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Where a sweep's jobs share the GPUs, the workers live only while they hold places there."""
        if self._turns is None:
            yield
            return
        with self._turns.places(self.compute.places_on_gpus(), self.compute.n_workers()) as places:
            self._numbers, self.size = places, len(places)
            try:
                yield
            finally:
                self.close()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self.size == 1 and self._turns is None:
            future: Future[Any] = Future()
            try:
                future.set_result(function(*arguments))
            except Exception as error:
                future.set_exception(error)
            return future
        if self._pool is None:
            if multiprocessing.get_start_method(allow_none=True) == "loky":  # joblib's, which no new process knows
                multiprocessing.set_start_method("spawn", force=True)
            start = (self._threads, self._context.Value("i", 0), self._numbers, os.getpid())
            self._pool = ProcessPoolExecutor(self.size, self._context, _start_worker, start)
        try:
            return self._pool.submit(function, *arguments)
        except BrokenProcessPool:
            self.close()
            return self.submit(function, *arguments)

    def while_idle(self, function: Callable[[], None]) -> None:
        """Has those that are running do something that they would have to do later."""
        for _ in range(self.size if self._pool else 0):
            self.submit(function)

    def close(self) -> None:
        """Ends the workers at once; the store takes only finished work."""
        self.crews.close()
        if self._for_networks is not None:
            self._for_networks.close()
        if self._pool is not None:
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _start_worker(threads: int, counter: Any, numbers: Sequence[int], parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    with counter.get_lock():
        number, counter.value = numbers[counter.value], counter.value + 1
    set_up_worker(threads, number)
    collect_garbage_rarely()
    leave_with_parent(parent)
