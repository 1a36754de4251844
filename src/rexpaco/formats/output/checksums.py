"""SHA-256 of files, computed once for each state of a file."""

import hashlib
import os
import time
from pathlib import Path

# A file this young could change again within one tick of its file system's clock.
_SETTLED_NS = 2 * 10**9

# Checksums by stamp. A stamp only saves reading: a copied file has a new one, and is read again.
known: dict[str, str] = {}


def stamp(path: Path | str) -> str:
    """Return a string that changes with any write, even one that puts the modification date back."""
    status = os.stat(path)  # noqa: PTH116  (called for every product of a survey)
    return f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def sha256(path: Path | str) -> str:
    state = stamp(path)
    if state in known:
        known[state] = known.pop(state)  # the latest used come last
        return known[state]
    settled = time.time_ns() - int(state.rpartition(":")[2]) > _SETTLED_NS
    with Path(path).open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if settled and stamp(path) == state:
        known[state] = digest
    return digest
