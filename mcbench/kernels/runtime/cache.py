"""Keeps compiled kernels on disk. A failed load is a miss, and a failed save is a warning."""

import hashlib
import os
import platform
import sys
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.codegen import get_host_cpu_features

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ANNOUNCED = "MCBENCH_ANNOUNCED_COMPILING"
_has_failed_to_save = False


@cache
def target_cpu() -> tuple[str, str]:
    """Return the name and the features of the CPU that Numba compiles for."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return (
        get_host_cpu_name() if name is None else name,
        get_host_cpu_features() if features is None else features,
    )


def _home_cache() -> Path | None:
    try:
        return Path.home() / ".cache"
    except RuntimeError:  # a user without a home, as in some containers
        return None


@cache
def folder() -> Path | None:
    """Return a writable folder named after all that the machine code depends on, or None."""
    versions = sys.version, numba.__version__, llvmlite.__version__, platform.machine()
    settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)
    digest = hashlib.sha256(repr((versions, settings, target_cpu())).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or _home_cache()
    roots = [
        numba.config.CACHE_DIR,
        user_cache and Path(user_cache, "mcbench"),
        Path(__file__).parent / "__pycache__",
    ]
    for root in filter(None, roots):
        chosen = Path(root, f"kernels-{digest.hexdigest()[:16]}")
        try:
            chosen.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=chosen).close()
        except OSError:
            continue
        return chosen
    return None


def _file(key: str) -> Path | None:
    # One file for each key, and no index, so that processes can save at the same time.
    place = folder()
    return place and place / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"


def load(key: str) -> bytes | None:
    """Return what was saved under the key, or None if that is absent or damaged."""
    with suppress(OSError):
        if file := _file(key):
            stored = file.read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                return code
    return None


def save(key: str, code: bytes) -> None:
    global _has_failed_to_save
    if (file := _file(key)) is None:
        return
    scratch = file.with_name(f".partial-{uuid.uuid4().hex}")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(hashlib.sha256(code).digest() + code)
        scratch.replace(file)
    except OSError as error:
        with suppress(OSError):
            scratch.unlink()
        if not _has_failed_to_save:
            # Not through `warnings`, which a caller may have turned into errors.
            _say(
                f"warning: compiled kernels cannot be kept in {file.parent} ({error.strerror}), "
                "so the next run compiles them again; make room there, or set NUMBA_CACHE_DIR"
            )
        _has_failed_to_save = True


def announce_compiling() -> None:
    """Explain the pause: once for a cache folder, or without one, once for a tree of processes."""
    outlook = "set NUMBA_CACHE_DIR to keep them"
    if place := folder():
        try:
            (place / "announced").touch(exist_ok=False)
        except OSError:
            return
        outlook = "later runs reuse them"
    elif _ANNOUNCED in os.environ:
        return
    else:
        os.environ[_ANNOUNCED] = "1"
    _say(f"compiling kernels for this CPU; {outlook}")


def _say(message: str) -> None:
    print(f"mcbench: {message}.", file=sys.stderr)
