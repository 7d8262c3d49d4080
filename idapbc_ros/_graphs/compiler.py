"""Building C into a shared library once, in a cache that is keyed by content."""

from __future__ import annotations

import ctypes
import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from idapbc_ros._errors import InputError
from idapbc_ros._files import write_atomically

# No fast-math, which would remove the guards against NaN.
_FLAGS = ("-O1", "-fno-math-errno", "-fno-trapping-math", "-fPIC", "-shared", "-w")
_ROUGH = ("-DROUGH", "-ffp-contract=fast", "-fexpensive-optimizations")
_LOG = logging.getLogger("idapbc_ros")


def compiler() -> list[str] | None:
    """Return the command of the C compiler, unless there is none or IDAPBC_NATIVE is 0."""
    if os.environ.get("IDAPBC_NATIVE") == "0":
        return None
    named = shlex.split(os.environ.get("CC", ""))
    for command in [named] if named else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(command[0]):
            return [path, *command[1:]]
    return None


@cache
def _processor() -> str:
    """Name the instruction set, since a home folder may be shared between machines."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()


def _private(path: Path) -> bool:
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def _cache_folder() -> Path | None:
    """Return the cache, if nobody else can write to it: what it holds gets executed."""
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "idapbc_ros")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _private(folder):
            return folder
    return None


def _load_cached(path: Path) -> ctypes.CDLL | None:
    """A library ends with the hash of the rest, since loading a damaged one can crash."""
    with suppress(OSError):
        content = path.read_bytes()
        if path.stat().st_uid == os.getuid() and content[-32:] == _digest(path, content[:-32]):
            return ctypes.CDLL(str(path))
    return None


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def build(source: str, lanes: bool = False, rough: bool = False) -> ctypes.CDLL | None:
    """Return the compiled source, or None where it cannot be had.

    ``rough`` code is for throwaway runs: it is not cached, and rounds differently to run faster.
    """
    command = compiler()
    if command is None or os.name != "posix":
        return None
    flags = [*_FLAGS, *(_ROUGH if rough else ["-ffp-contract=off"])]
    if lanes:
        source = Path(__file__).with_name("lanes.h").read_text() + source
        flags += ["-march=native"] if platform.machine() == "x86_64" else []
    identity = repr(
        (flags, platform.machine(), platform.libc_ver(), lanes and _processor(), source)
    )
    folder = _cache_folder() if not rough else None
    cached = folder / f"{hashlib.sha256(identity.encode()).hexdigest()}.so" if folder else None
    if cached and (library := _load_cached(cached)):
        return library
    try:
        with tempfile.TemporaryDirectory(prefix="idapbc-") as scratch:
            code, product = Path(scratch, "law.c"), Path(scratch, "law.so")
            code.write_text(source)
            arguments = [*command, *flags, str(code), "-o", str(product), "-lm"]
            subprocess.run(arguments, check=True, capture_output=True, timeout=900)
            if cached:
                with suppress(InputError):
                    content = product.read_bytes()
                    write_atomically(cached, content + _digest(cached, content))
            return (cached and _load_cached(cached)) or ctypes.CDLL(str(product))
    except (OSError, subprocess.SubprocessError) as error:
        _LOG.warning("native code could not be built, so CasADi evaluates the law: %s", error)
        return None
