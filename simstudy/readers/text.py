"""The text of a file, however it was saved."""

import codecs
import re
import warnings
from pathlib import Path

from simstudy.core.errors import InputError
from simstudy.readers import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# From the stand-ins for bytes that are not UTF-8 to what those bytes mean on Western Windows.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def read_bytes(path: Path) -> bytes:
    """Return the content of a file that is within the size limit."""
    try:
        limits.check_bytes(path, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(limits.MAX_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    limits.check_bytes(path, len(content))
    return content


def read_text(path: Path) -> str:
    """Return a file's text, with plain spaces for the no-break ones that web pages leave."""
    return decode(read_bytes(path), str(path)).replace("\xa0", " ")


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Return text with plain line ends. Unmarked bytes that are not UTF-8 are Windows-1252."""
    encoding = _marked_encoding(content) or encoding
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding must be a name such as cp1251, got {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name} is not {encoding} text: {error}.") from None
        text = _western(content, name)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){3}", content):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){3}", content) else None


def _western(content: bytes, name: str) -> str:
    """Digits are the same in every code page, so a wrong guess can only garble names."""
    text = content.decode("utf-8", "surrogateescape")
    if re.search("[\x01-\x08]", text[:4096]):
        raise InputError(f"{name} is not text, nor a Parquet, Stata or .xlsx file. Save it as CSV.")
    first = next(re.finditer("[\udc80-\udcff]", text)).start()
    word = re.split("[,;\t\r\n]", text[first : first + 20])[0].translate(_WESTERN)
    line = text.count("\n", 0, first) + 1
    warnings.warn(
        f"{name} is not UTF-8, so it was read in the encoding Windows-1252: line {line} has "
        f"{word!r}. If that is garbled, save the file as UTF-8.",
        stacklevel=1,
    )
    return text.translate(_WESTERN)
