"""Writing a file so that a failure leaves the earlier one as it was."""

import os
import shutil
import uuid
from pathlib import Path


def write_whole(path: Path, contents: bytes) -> None:
    """Write a temporary file beside the target, and then put it in the target's place.

    A link is followed, and an earlier file's permissions are kept.
    """
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        path.write_bytes(contents)
        return
    target = path.resolve()
    if target.exists():
        target.open("ab").close()  # Replacing would overwrite even a file that is read-only.
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        if error.filename is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
