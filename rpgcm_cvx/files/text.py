"""The one place that opens, size-checks and decodes a user's file."""

import codecs
import os
import re
import warnings
from collections.abc import Iterable

from rpgcm_cvx.spec import checks
from rpgcm_cvx.spec.errors import InputError, RpgcmWarning

FilePath = str | os.PathLike[str]
CLOSE_IT = "If it is open in another program, such as Excel, close it there."

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_CODE_PAGES = [
    _WESTERN,
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
]
# Too like the others to be guessed, but a word that the user gives can single one out.
_RARE_CODE_PAGES = ["cp1254", "cp1257", "cp874", "koi8-r", "cp866", "cp850", "mac-roman", "euc-jp"]
_SAMPLE = 65_536


def read_text(path: FilePath, *, field: str, limit: int, encoding: str | None = None) -> str:
    """The text of a file of at most ``limit`` bytes, with ``\\n`` line ends and no byte-order mark.

    Without ``encoding``, any Unicode form is recognised. A legacy code page is guessed, with a warning.
    """
    text, guess = decode(read_bytes(path, field=field, limit=limit), field=field, encoding=encoding)
    if guess:
        warnings.warn(f"{field}: {guess_note(guess)}", RpgcmWarning, stacklevel=2)
    return text


def read_bytes(path: FilePath, *, field: str, limit: int) -> bytes:
    """The content of a file of at most ``limit`` bytes."""
    name = path_name(field, path)
    if os.path.isdir(name):
        raise InputError(field, f"{shown_path(name)} is a folder. Give the path of a file.")
    try:
        with open(name, "rb") as file:
            # A pipe states no size, so the read is capped too.
            too_large = os.fstat(file.fileno()).st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except FileNotFoundError:
        problem = f"there is no file {shown_path(name)}. Check the name and the folder."
        raise InputError(field, problem) from None
    except OSError as error:
        remedy = CLOSE_IT if may_be_open(name, error) else "Check the path."
        raise InputError(field, f"{shown_path(name)} cannot be read ({error.strerror}). {remedy}") from None
    if too_large or len(content) > limit:
        raise InputError(
            field, f"{shown_path(name)} is larger than the limit of {limit:,} bytes. Use a smaller file."
        )
    return content


def path_name(field: str, path: object) -> str:
    """A path as text, with ``~`` expanded."""
    try:
        name = os.fsdecode(path) if isinstance(path, str | os.PathLike) else ""
        usable = bool(name) and b"\0" not in os.fsencode(name)
    except UnicodeError:
        usable = False
    if not usable:
        raise InputError(field, f"got {checks.shown(path)}. Give the path of a file.")
    return os.path.expanduser(name)


def may_be_open(name: str, error: OSError) -> bool:
    """Whether another program may hold the file. Windows then denies access, as if for lack of rights."""
    denied = os.name == "nt" and isinstance(error, PermissionError)
    return denied and os.path.isfile(name) and os.access(name, os.W_OK)


def shown_path(name: str) -> str:
    """A path in quotation marks, with Windows' backslashes as they are typed."""
    return repr(name).replace("\\\\", "\\")


def decode(content: bytes, *, field: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the code page if it had to be guessed."""
    chosen, guess = encoding or _unicode_form(content), None
    try:
        text = content.decode(chosen or "utf-8")
    except (LookupError, TypeError):
        remedy = "Give one such as 'utf-8' or 'cp1252'."
        raise InputError("encoding", f"{checks.shown(encoding)} is not a text encoding. {remedy}") from None
    except ValueError:
        if chosen:
            raise InputError(field, f"the file is not valid {chosen} text. Save it again as UTF-8.") from None
        text, guess = _guessed(content)
    # Old DOS programs end a file with Ctrl-Z, and some exports pad it or its fields with NUL.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        text = re.sub(r'(?<!\0)\0++(?=[,;|"\t\r\n])', "", text)
    if "\0" in text:
        raise InputError(field, "the file holds binary data, not text. Save it as plain text in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guess


def guess_note(code_page: str) -> str:
    """What to tell the user about a guessed code page."""
    return f"the file is not UTF-8 and was read as {code_page}. If names look wrong, save it as UTF-8."


def code_page_with(content: bytes, words: Iterable[str], guess: str | None) -> str | None:
    """The code page in which the content holds most of the words, if it holds more than in the guess."""
    foreign = [word.casefold() for word in words if not word.isascii()]
    sample = content[: 16 * _SAMPLE]

    def found(code_page: str) -> int:
        text = sample.decode(code_page, "ignore").casefold()
        return sum(word in text for word in foreign)

    best = max([*_CODE_PAGES, *_RARE_CODE_PAGES], key=found)
    return best if found(best) > found(guess if guess in _CODE_PAGES else _WESTERN) else None


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, digits and punctuation leave their zero bytes in fixed places.
    sample = content[:_SAMPLE].rstrip(b"\0")
    zeros = [part.count(0) / max(len(part), 1) for part in (sample[start::4] for start in range(4))]
    if min(zeros[2:]) > 0.9:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9:
        return "utf-32-be"
    even, odd = sum(zeros[::2]) / 2, sum(zeros[1::2]) / 2
    if abs(odd - even) > 0.2:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guessed(content: bytes) -> tuple[str, str]:
    sample = content[: 16 * _SAMPLE]
    valid = len(sample.decode(errors="ignore")) - len(sample.decode("ascii", errors="ignore"))
    stray = len(sample) - len(sample.decode(errors="ignore").encode())
    if valid and (valid >= stray or not re.search(rb"[\x80-\xff]{3}", sample)):
        # UTF-8 that was edited on Windows. One code page for all of it would spell a name in two ways.
        western = {
            0xDC00 + byte: bytes([byte]).decode(_WESTERN, "backslashreplace") for byte in range(128, 256)
        }
        return content.decode(errors="surrogateescape").translate(western), f"a mix of UTF-8 and {_WESTERN}"
    code_page = _code_page(content)
    return content.decode(code_page, errors="backslashreplace"), code_page


def _code_page(content: bytes) -> str:
    # Western text has its accents one or two at a time, and too few of them for detection to be sound.
    if not re.search(rb"[\x80-\xff]{3}", content):
        return _WESTERN
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in content[: 16 * _SAMPLE].splitlines() if not line.isascii())
    match = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else _WESTERN
