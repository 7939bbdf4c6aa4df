"""The state of a long fit, saved now and then so that a rerun goes on from there."""

import hashlib
import io
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch

SECONDS_BETWEEN = 60.0


class Stopwatch:
    """The seconds that a fit has taken, with those of its earlier tries up to their last checkpoint."""

    def __init__(self, path: Path) -> None:
        self.path, self._started = path, time.perf_counter()
        with suppress(OSError, ValueError):
            self._started -= float(path.read_text())

    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def save(self) -> None:
        self.path.write_text(str(self.seconds()))


class Checkpoint:
    def __init__(self, path: Path, stopwatch: Stopwatch | None = None) -> None:
        self.path, self.stopwatch, self._saved_at = path, stopwatch, time.monotonic()

    def offer(self, state: Callable[[], dict[str, Any]]) -> None:
        if time.monotonic() - self._saved_at >= SECONDS_BETWEEN:
            self.save(state())

    def save(self, state: dict[str, Any]) -> None:
        content = io.BytesIO()
        torch.save(state, content)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        aside = self.path.with_name(f"{self.path.name}.{os.getpid()}")
        aside.write_bytes(hashlib.sha256(content.getvalue()).digest() + content.getvalue())
        aside.replace(self.path)
        if self.stopwatch is not None:
            self.stopwatch.save()
        self._saved_at = time.monotonic()

    def load(self, device: torch.device) -> dict[str, Any] | None:
        """None where there is none, or a damaged one."""
        try:
            content = self.path.read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        return dict(torch.load(io.BytesIO(content[32:]), device, weights_only=True))
