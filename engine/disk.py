"""One plain message for a full disk, whichever library met it."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from engine.errors import RunoffError

_ADVICE = "Stored data sets and runs are unharmed. Free some space and try again."
FULL = f"The disk is full. {_ADVICE}"
_MESSAGES = {
    errno.ENOSPC: FULL,
    errno.EDQUOT: f"The disk is full, as far as your quota goes. {_ADVICE}",
    errno.EFBIG: f"The disk is full, or allows no larger file. {_ADVICE}",
}
# Windows' words, and DuckDB's when it has no more room to spill.
_OTHER_SIGNS = ("not enough space on the disk", "max_temp_directory_size")


class DiskFull(RunoffError):
    """The same work will succeed once there is room."""


@contextmanager
def explaining_full() -> Iterator[None]:
    try:
        yield
    except DiskFull:
        raise
    except Exception as error:
        if message := _full_disk_behind(error):
            raise DiskFull(message) from error
        raise


def _full_disk_behind(error: BaseException | None) -> str | None:
    """It may have been reworded on the way, or have caused another error in cleaning up."""
    while error is not None:
        # Arrow and DuckDB pass on the system's words, and not its number. Other errors may quote users' text.
        of_storage = type(error).__name__ in ("IOException", "OutOfMemoryException")
        number = error.errno if isinstance(error, OSError) else None
        text = str(error) if of_storage or (isinstance(error, OSError) and number is None) else ""
        for code, message in _MESSAGES.items():
            if number == code or os.strerror(code) in text:
                return message
        if any(sign in text for sign in _OTHER_SIGNS):
            return FULL
        error = error.__cause__ or error.__context__
    return None
