"""Keep compiled code between runs of a command, in JAX's persistent compilation cache.

JAX does not check that an entry is whole, and without a further package it does not limit the cache's size.
So when a run ends, each new entry gets a file with its checksum, and the oldest entries are removed if the
cache is too big. That counts the entries of all machines that share it. When a run starts, any entry that
does not match its checksum is removed before JAX can read it.
"""

import os
import platform
import re
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax

from reljax._types import Value

DEFAULT_MEGABYTES = 64
# JAX names an entry by its function and a hash of 64 hexadecimal digits. Other files are left alone.
_ENTRY_PATTERN = f"*-{'[0-9a-f]' * 64}-cache"
_MACHINE_PATTERN = f"compiled-{'[0-9a-f]' * 8}"
# How JAX's warnings begin when it cannot use the cache.
_CACHE_WARNING = "Error (reading|writing) persistent compilation cache"


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Turn the cache on. It changes JAX's settings, so it is only for a process that reljax started."""
    bytes_to_keep = _size_limit_in_bytes()
    is_sound = True
    place = folder()
    if place is None or not _make_safe_to_read(place):
        yield
        return

    jax.config.update("jax_compilation_cache_dir", str(place))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("always", _CACHE_WARNING)
    show_as_usual = warnings.showwarning

    def show_warning(message: Warning | str, *where: Value, **more: Value) -> None:
        nonlocal is_sound
        if re.match(_CACHE_WARNING, str(message)):
            # After trouble such as a full disk, an entry may have been cut short. Its checksum would then
            # vouch for a damaged file, so none of this machine's is kept.
            is_sound = False
        else:
            show_as_usual(message, *where, **more)

    warnings.showwarning = show_warning
    try:
        yield
    finally:
        warnings.showwarning = show_as_usual
        with suppress(OSError):
            for entry in place.glob(_ENTRY_PATTERN):
                if is_sound:
                    _sign(entry)
                else:
                    _remove(entry)
            _trim(place.parent, bytes_to_keep)


def folder() -> Path | None:
    """Where the entries are kept. None if the cache is off, or if the user has set up JAX's own."""
    chosen = os.environ.get("RELJAX_CACHE", "")
    if chosen.lower() in ("off", "0", "no", "false"):
        return None
    if not chosen and os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return None

    root = Path(os.path.expanduser(chosen or Path(_system_cache_folder(), "reljax")))
    if root.parts[:1] == ("~",):  # the user has no home folder
        return None

    # A home folder may be shared by machines whose processors differ, so each machine has its own entries.
    machine = zlib.crc32(platform.node().encode(errors="replace"))
    return root / f"compiled-{machine:08x}"


def _system_cache_folder() -> str:
    if stated := os.environ.get("XDG_CACHE_HOME"):
        return stated
    by_system = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA")}
    return by_system.get(sys.platform) or "~/.cache"


def _size_limit_in_bytes() -> int:
    megabytes = os.environ.get("RELJAX_CACHE_MB") or str(DEFAULT_MEGABYTES)
    if not (megabytes.isascii() and megabytes.isdigit()):
        raise ValueError(
            f"RELJAX_CACHE_MB is {megabytes!r}, but must be a whole number of megabytes, such as 64"
        )
    return int(megabytes) * 10**6


def _make_safe_to_read(place: Path) -> bool:
    """Create the folder and remove the entries that fail their check. Returns whether it may now be used."""
    try:
        place.mkdir(0o700, parents=True, exist_ok=True)
        # The entries are run as code, so the folder must be the user's own.
        if not _is_own(place):
            return False
        for entry in place.glob(_ENTRY_PATTERN):
            if not _matches_its_checksum(entry):
                _remove(entry)
    except OSError:
        return False
    return True


def _trim(root: Path, bytes_to_keep: int) -> None:
    """Keep the newest entries that fit, of all machines, and the folders that still hold any."""
    places = [place for place in root.glob(_MACHINE_PATTERN) if _is_own(place)]
    entries = [entry for place in places for entry in place.glob(_ENTRY_PATTERN)]
    bytes_so_far = 0
    for entry in sorted(entries, key=lambda entry: -entry.stat().st_mtime):
        bytes_so_far += entry.stat().st_size
        if bytes_so_far >= bytes_to_keep:
            _remove(entry)
    for place in places:
        with suppress(OSError):  # it is not empty
            place.rmdir()


def _is_own(place: Path) -> bool:
    return not hasattr(os, "getuid") or place.stat().st_uid == os.getuid()


def _sign(entry: Path) -> None:
    if not _checksum_file(entry).exists():
        _checksum_file(entry).write_bytes(_checksum(entry))


def _checksum(entry: Path) -> bytes:
    return b"%08x" % zlib.crc32(entry.read_bytes())


def _checksum_file(entry: Path) -> Path:
    return Path(f"{entry}.crc32")


def _matches_its_checksum(entry: Path) -> bool:
    stated = _checksum_file(entry)
    return stated.exists() and stated.read_bytes() == _checksum(entry)


def _remove(entry: Path) -> None:
    entry.unlink()
    _checksum_file(entry).unlink(missing_ok=True)
