"""From a path to bytes, and from bytes to text."""

from pathlib import Path

import webencodings

from . import limits
from .errors import TableError, excerpt

DEFAULT_ENCODING = "utf-8"


class AcceptedFile(bytes):
    """A stored file, which passed the checks of its day. It is read as it was then, without today's checks."""

    encoding: str
    reads_formats: bool
    """False if it was accepted before number formats were read, so that 7 shown as 007 is still 7."""

    def __new__(cls, data: bytes, encoding: str = DEFAULT_ENCODING, *, reads_formats: bool = False) -> "AcceptedFile":
        file = super().__new__(cls, data)
        file.encoding, file.reads_formats = encoding, reads_formats
        return file


def read_file(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise TableError(f"{path} is a folder. Name a file instead.")
        limits.check_file_size(path.stat().st_size, str(path))
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            data = stream.read(limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise TableError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise TableError(f"{path} cannot be read ({error.strerror}). Check the name and its permissions.") from None
    limits.check_file_size(len(data), str(path))
    return data


def decode_text(data: bytes, name: str, *, encoding: str = DEFAULT_ENCODING) -> str:
    """Decode by the byte-order mark, or else by `encoding`. Nothing is guessed."""
    limits.check_file_size(len(data), name)
    if isinstance(data, AcceptedFile):
        encoding = data.encoding
        if encoding == "utf-32":  # Release 0.2.0 accepted it, but it is not among the web's encodings.
            return data.decode(encoding).lstrip("\ufeff")
    stated = encoding_name(encoding)
    try:
        text: str = webencodings.decode(data, stated, errors="strict")[0]
    except UnicodeDecodeError as error:
        mark_length = len(data) - len(error.object)
        before, tried = webencodings.decode(data[: mark_length + error.start], stated)
        remedy = (
            "Its byte-order mark names that encoding, so it is damaged or mixes encodings. Save it again as UTF-8."
            if mark_length
            else "Save the file as UTF-8, or state its encoding: choose it on the page, or give the command "
            "--encoding, such as --encoding windows-1252."
        )
        raise TableError(
            f"{name}, line {_last_line(before)}: this is not {tried.name.upper()} text. {remedy}"
        ) from None
    if "\0" in text:
        line = _last_line(text[: text.index("\0")])
        raise TableError(
            f"{name}, line {line}: there is a NUL byte, so the file is damaged, is not text, "
            "is UTF-32, or is UTF-16 without a byte-order mark. Save it again as UTF-8 text."
        )
    return text.lstrip("\ufeff")


def encoding_name(label: str) -> str:
    """The standard name for a label such as cp1250 or latin-1. Refuses a label that is not known."""
    spelled = label.encode("ascii", "replace").decode()
    found = webencodings.lookup(spelled) or webencodings.lookup(spelled.replace("-", "").replace("_", ""))
    # These two are in the web's standard only so that browsers can refuse text or pass bytes through.
    if found is None or found.name in ("replacement", "x-user-defined"):
        raise TableError(
            f"{excerpt(label)} is not a known encoding. Give a name such as utf-8, windows-1252, cp1250 or shift_jis."
        )
    return str(found.name)


def _last_line(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n") + 1
