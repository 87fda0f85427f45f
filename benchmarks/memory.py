"""The memory that a command takes."""

import contextlib
import subprocess
import time

import psutil


def peak_memory(command: list[str]) -> int:
    """Run it quietly. Gives the most bytes that it and its workers had resident at once."""
    most = 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):  # it may end while it is being counted
                most = max(most, sum(each.memory_info().rss for each in (process, *process.children())))
            time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with status {process.returncode}")
    return most
