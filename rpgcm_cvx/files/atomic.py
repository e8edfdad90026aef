"""Writing a file so that it is either complete or untouched."""

import contextlib
import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator

from rpgcm_cvx.files.streams import result_stream, true_descriptor
from rpgcm_cvx.files.text import CLOSE_IT, FilePath, may_be_open, path_name, shown_path
from rpgcm_cvx.spec.errors import InputError

#: As many links as Linux follows.
_MOST_LINKS = 40
#: On Windows, a virus scanner or a folder that is synchronised holds a new file for a moment.
_SECONDS_BEFORE_TRIES = (0.05, 0.2, 0.75) if os.name == "nt" else ()


def write_atomically(path: FilePath, content: str | bytes, *, inputs: Iterable[FilePath] = ()) -> None:
    """Write ``content`` (text as UTF-8) to ``path``, unless that is one of ``inputs`` under any name."""
    name = require_writable(path, inputs=inputs)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with _explained(name):
        if is_replaced(name):
            _replace(os.path.realpath(name), data)
            return
        # Opening /dev/stdout anew would empty the log that the shell appends to.
        descriptor = _descriptor(name)
        if printed := result_stream():
            printed.flush()
        with open(name if descriptor is None else descriptor, "wb", closefd=descriptor is None) as stream:
            stream.write(data)


def require_writable(path: FilePath, *, inputs: Iterable[FilePath] = ()) -> str:
    """The path as text. A command calls this first, so that a bad path does not waste a long run.

    Pass the path as it was typed: ``Path`` drops the slash that marks ``results/`` as a folder.
    """
    name = path_name("output", path)
    if os.path.isdir(name) or name.endswith(("/", os.sep)):
        example = os.path.join(name, "NAME")
        raise InputError(
            "output", f"{shown_path(name)} is a folder. Give the name of a file, as in {shown_path(example)}."
        )
    if not os.path.isdir(os.path.dirname(name) or "."):
        raise InputError(
            "output", f"there is no folder {shown_path(os.path.dirname(name))}. Create it first."
        )
    for source in inputs:
        with contextlib.suppress(OSError):
            if os.path.samefile(name, path_name("input", source)):
                raise InputError(
                    "output", f"{shown_path(name)} is an input and would be lost. Choose another name."
                )
    with _explained(name):
        _try_writing(name)
    return name


def is_replaced(name: str) -> bool:
    """Whether writing makes a new file. A device, a pipe or an open descriptor is written to instead."""
    return _descriptor(name) is None and (os.path.isfile(name) or not os.path.exists(name))


def _descriptor(name: str) -> int | None:
    """The descriptor of this process that a name such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(_MOST_LINKS):
        folder, last = os.path.split(name)
        if last.isdecimal() and os.path.realpath(folder) == os.path.realpath("/dev/fd"):
            return true_descriptor(int(last))
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def _try_writing(name: str) -> None:
    """Permissions do not tell of a read-only disk or of a name that is too long, so a draft is made."""
    if (descriptor := _descriptor(name)) is not None:
        os.write(descriptor, b"")
        return
    with contextlib.suppress(FileNotFoundError):
        os.stat(name)
        if not os.access(name, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
    if not is_replaced(name):
        return
    target = os.path.realpath(name)
    if os.name == "nt":
        # After a colon, Windows would take the rest for a hidden stream within another file.
        if not set(os.path.basename(name)).isdisjoint('<>:"|?*'):
            raise OSError(errno.EINVAL, 'Windows allows none of < > : " | ? * in a name')
        # Windows replaces no file that is open elsewhere. Nor does it rename one, even to its own name.
        if os.path.exists(target):
            _move(target, target)
        else:
            # Only this tells of a name that is too long.
            open(target, "xb").close()
            os.remove(target)
    with _draft(target) as draft, open(draft, "xb"):
        pass


def _replace(target: str, data: bytes) -> None:
    with _draft(target) as draft:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, draft)
        _move(draft, target)


def _move(source: str, target: str) -> None:
    for seconds in _SECONDS_BEFORE_TRIES:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(seconds)
    os.replace(source, target)


@contextlib.contextmanager
def _draft(target: str) -> Iterator[str]:
    """A name beside the target. It is not from tempfile, whose files only their owner may read."""
    draft = os.path.join(os.path.dirname(target), f".rpgcm-{secrets.token_hex(8)}.tmp")
    try:
        yield draft
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = f"{CLOSE_IT} Or choose" if may_be_open(name, error) else "Choose"
        problem = f"{shown_path(name)} cannot be written ({error.strerror}). {remedy} another place."
        raise InputError("output", problem) from None
