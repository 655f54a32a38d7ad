"""Writing a file completely or not at all."""

import os
import secrets
import shutil
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    given = Path(path)
    if given.exists() and not given.is_file():
        # A pipe or a device must be written to, not replaced.
        given.write_bytes(content)
        return
    target = given.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        draft.unlink(missing_ok=True)
