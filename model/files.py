"""Reading and replacing users' files."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from whichlink.model.errors import InputError
from whichlink.model.text import decode


def read_text(
    path: Path, max_bytes: int, encoding: str | None = None, *, has_encoding_flag: bool = False
) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes >> 20} MiB")
    return decode(data, str(path), encoding, has_encoding_flag=has_encoding_flag)


def replace_text(path: Path, text: str) -> None:
    """Write the file so that a reader, or a crash, sees all of the old text or all of the new."""
    try:
        if path.exists() and not path.is_file():
            path.write_text(text, encoding="utf-8")  # a pipe or a device must not be renamed over
        else:
            _write_and_rename(path.resolve(), text)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _write_and_rename(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if path.exists():
                # Or a file that root replaces might no longer be readable by its service.
                with suppress(OSError):
                    os.fchown(file.fileno(), path.stat().st_uid, path.stat().st_gid)
                shutil.copymode(path, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
