"""Traced and compiled programs on disk, in a folder that only this user can write.

An entry is one file: a checksum, then the program. It is written in one step, so processes
need no lock. Whatever goes wrong here costs only a trace or a compile.
"""

import contextlib
import hashlib
import os
import time
from pathlib import Path

import jax

from ..core.files import write_atomically

MOST_BYTES = 500 * 2**20
_OFF = ("", "0", "off", "false", "no", "none")
_ABANDONED_AFTER = 3600  # Seconds.
_OWN_FILES = ("*.program", "*.listing", "*.usage", ".*.part")
_HAS_OWNERS = os.name == "posix"


def folder() -> Path | None:
    """The store's folder. It holds code, so there is none if another user could write to it."""
    chosen = os.environ.get("JAXFOURIER_CACHE")
    if not jax.config.values["jax_enable_compilation_cache"] or (
        chosen is not None and chosen.lower() in _OFF
    ):
        return None
    try:
        path = _default_folder() if chosen is None else Path(chosen).expanduser()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_private(path, path.stat()) else None
    except (OSError, RuntimeError):
        return None


def _default_folder() -> Path:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path.home() / ".cache") / "jaxfourier"


def _is_private(path: Path, status: os.stat_result) -> bool:
    if _HAS_OWNERS:
        return status.st_uid == os.getuid() and not status.st_mode & 0o022
    # Windows shows Python no permissions, but keeps other users out of a home folder.
    return path.resolve().is_relative_to(Path.home().resolve())


def _checksum(name: str, content: bytes) -> bytes:
    # With the name, so that a file under another's is as damaged as a cut one.
    return hashlib.sha256(name.encode() + content).digest()


def load(name: str) -> bytes | None:
    """What is stored under this name, if it is sound."""
    if (home := folder()) is None:
        return None
    with contextlib.suppress(OSError), (path := home / name).open("rb") as file:
        checksum, content = file.read(hashlib.sha256().digest_size), file.read()
        if _is_private(path, os.fstat(file.fileno())) and checksum == _checksum(name, content):
            with contextlib.suppress(OSError):
                os.utime(path)
            return content
    return None


def save(name: str, content: bytes) -> None:
    """Store it, and remove the least recently used entries beyond `MOST_BYTES`."""
    if (home := folder()) is None:
        return
    with contextlib.suppress(OSError):
        write_atomically(home / name, _checksum(name, content) + content)
        (home / name).chmod(0o600)
    _trim(home)


def _trim(home: Path) -> None:
    entries = []
    for path in (path for pattern in _OWN_FILES for path in home.glob(pattern)):
        with contextlib.suppress(OSError):
            status = path.stat()
            if path.suffix != ".part":
                entries.append((status.st_mtime, status.st_size, path))
            elif status.st_mtime < time.time() - _ABANDONED_AFTER:
                path.unlink()
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
