"""Ending a process when the one that started it has gone."""

import os
import threading
import time

import psutil


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def leave_with_parent(parent: int) -> None:
    """Windows keeps giving a dead parent's id, so the process itself is watched."""

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while is_alive(process):
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
