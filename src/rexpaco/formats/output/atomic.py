"""Files that appear whole or not at all."""

import json
import os
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from rexpaco.formats.output.checksums import sha256

PARTIAL = ".partial"
_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"
_LONGEST_WRITE_SECONDS = 24 * 3600

# Inside a job: the checksum of each file that it wrote, taken before another process could replace it.
written: ContextVar[dict[Path, str] | None] = ContextVar("written", default=None)


def abandoned(temporary: Path) -> bool:
    """Whether no process writes this temporary file any more. A cluster's jobs outlive a killed scheduler."""
    host, _, rest = temporary.name.removesuffix(PARTIAL).rpartition(".")[2].partition("-")
    process = rest.partition("-")[0]
    try:
        if not process.isdecimal() or time.time() - temporary.stat().st_mtime > _LONGEST_WRITE_SECONDS:
            return True
        if host == _HOST:
            os.kill(int(process), 0)  # only asks whether it exists
    except ProcessLookupError:
        return True
    except OSError:
        pass
    return False


@contextmanager
def atomic(path: Path | str) -> Iterator[Path]:
    """A temporary path beside `path`, which replaces it once the block has succeeded."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # NFS reports a full disk no earlier than this
        if (files := written.get()) is not None:
            files[path] = sha256(temporary)
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot be written: {error.strerror or error}", str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path | str, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def update_text(path: Path, text: str) -> None:
    """Write the text only if it differs from the file's, so that an unchanged file keeps its date."""
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)


def write_json(path: Path | str, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
