"""Writing a file so that it is either complete or untouched."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterable

from rpgcm_cvx.errors import InputError
from rpgcm_cvx.files.text import FilePath, path_name


def write_atomically(path: FilePath, content: str | bytes, *, inputs: Iterable[FilePath] = ()) -> None:
    """Write ``content`` (text as UTF-8) to ``path``, unless that is one of ``inputs`` under any name."""
    name = require_writable(path, inputs=inputs)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        if os.path.exists(name) and not os.path.isfile(name):
            # A device or a pipe must be written to, not replaced.
            with open(name, "wb") as stream:
                stream.write(data)
        else:
            _replace(os.path.realpath(name), data)
    except OSError as error:
        raise InputError(
            "output", f"{name!r} cannot be written ({error.strerror}). Choose another place."
        ) from None


def require_writable(path: FilePath, *, inputs: Iterable[FilePath] = ()) -> str:
    """The path as text. A command may call this first, so that a bad path does not waste a long run."""
    name = path_name("output", path)
    if os.path.isdir(name) or name.endswith(("/", os.sep)):
        raise InputError("output", f"{name!r} is a folder. Give the name of a file.")
    if not os.path.isdir(os.path.dirname(name) or "."):
        raise InputError("output", f"there is no folder {os.path.dirname(name)!r}. Create it first.")
    for source in inputs:
        with contextlib.suppress(OSError):
            if os.path.samefile(name, path_name("input", source)):
                raise InputError("output", f"{name!r} is an input and would be lost. Choose another name.")
    return name


def _replace(target: str, data: bytes) -> None:
    exists = os.path.exists(target)
    if exists and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only")
    # Not tempfile, whose files only their owner may read.
    draft = os.path.join(os.path.dirname(target), f".rpgcm-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if exists:
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)
