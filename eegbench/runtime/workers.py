"""Processes on this machine that run functions side by side."""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from eegbench.runtime.compute import Compute
from eegbench.runtime.parent import leave_with_parent
from eegbench.runtime.process import set_up_worker


class Workers:
    """They start at the first use. One worker is this process itself."""

    def __init__(self, compute: Compute, on_gpu: bool = False) -> None:
        self.compute, self.size, self._threads = compute, compute.n_workers(on_gpu), compute.threads
        # Forking skips seconds of imports, but is safe neither with a GPU, nor with OpenMP's threads, nor on macOS.
        forks = sys.platform == "linux" and compute.resolved_device() == "cpu" and compute.threads == 1
        self._context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self._pool: ProcessPoolExecutor | None = None
        self._on_gpu: Workers | None = None
        self.entries: set[Path] = set()  # of the store: those of all the jobs that they were given
        set_up_worker(self._threads)

    def for_networks(self) -> "Workers":
        """Each process that uses a GPU takes some of its memory, so a few do that, apart from the others."""
        if self.compute.resolved_device() == "cpu":
            return self
        self._on_gpu = self._on_gpu or Workers(self.compute, on_gpu=True)
        self._on_gpu.entries = self.entries
        return self._on_gpu

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self.size == 1:
            future: Future[Any] = Future()
            try:
                future.set_result(function(*arguments))
            except Exception as error:
                future.set_exception(error)
            return future
        if self._pool is None:
            start = (self._threads, self._context.Value("i", 0), os.getpid())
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
        if self._on_gpu is not None:
            self._on_gpu.close()
        if self._pool is not None:
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _start_worker(threads: int, counter: Any, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    with counter.get_lock():
        number, counter.value = counter.value, counter.value + 1
    set_up_worker(threads, number)
    gc.set_threshold(50_000)  # tables and figures make many objects, and few of them are garbage
    leave_with_parent(parent)
