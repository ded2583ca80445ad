"""Writing a file so that nobody ever finds half of it."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a sibling path to write to. It replaces `path` if the block succeeds, and is removed if not."""
    # Resolved, so that a symbolic link is written through and not replaced.
    target = Path(path).expanduser().resolve()
    # The ending stays, because pandas, NumPy and Matplotlib choose the format by it.
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.{target.name}")
    try:
        yield temporary
        # Without this, a power cut could leave the new name on an empty file.
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
