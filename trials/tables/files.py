"""From a path to bytes, and from bytes to text."""

import codecs
import re
from pathlib import Path

from . import limits
from .errors import TableError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
# Byte runs that are common in UTF-8 and nonsense in cp1252: a Latin letter, punctuation, or a word in another script.
_SURELY_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]|(?:[\xc4-\xef][\x80-\xbf]{1,2}){2}")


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


def decode_text(data: bytes, name: str) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as cp1252."""
    limits.check_file_size(len(data), name)
    text = _decode(data, name)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise TableError(
            f"{name}, line {line}: there is a NUL byte, so the file is damaged, is not text, "
            "or is UTF-16 without a byte-order mark. Save it again as UTF-8 text."
        )
    return text.lstrip("\ufeff")


def _decode(data: bytes, name: str) -> str:
    marked = next((encoding for mark, encoding in _MARKED_ENCODINGS if data.startswith(mark)), None)
    encoding = marked or "UTF-8"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        position = error.start
    # Reading damaged UTF-8 as cp1252 would succeed, and garble every accented letter.
    if not marked and not _SURELY_UTF8.search(data):
        try:
            return data.decode("cp1252")
        except UnicodeDecodeError as error:
            position = error.start
    line = data[:position].decode(encoding, "replace").count("\n") + 1
    raise TableError(
        f"{name}, line {line}: this is not valid {encoding}, so the file is damaged, is not text, "
        "or has a mixed or unsupported encoding. Save it again as UTF-8 text."
    )
