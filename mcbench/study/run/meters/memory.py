"""The peak resident memory of this process, over chosen stretches of time."""

import contextlib
import ctypes
import gc
import re
from pathlib import Path

import psutil


def resident_at_rest() -> int:
    """Return the resident bytes, once all that is unused has been given back."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
    return psutil.Process().memory_info().rss


class PeakMemory:
    """Exact on Linux, whose high-water mark can be reset; elsewhere sampled at each `pause`."""

    def __init__(self) -> None:
        self.baseline = self.peak = psutil.Process().memory_info().rss
        self.resume()

    def resume(self) -> None:
        try:
            Path("/proc/self/clear_refs").write_text("5")
            self._is_exact = True
        except OSError:
            self._is_exact = False

    def pause(self) -> None:
        found = self._is_exact and re.search(
            r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()
        )
        now = int(found[1]) * 1024 if found else psutil.Process().memory_info().rss
        self.peak = max(self.peak, now)
