"""Read a file's bytes, and decode them as text in the encoding that was given or detected."""

import codecs
import re
import warnings
from pathlib import Path

from simstudy.core.errors import InputError
from simstudy.readers import limits

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The error handler "surrogateescape" decodes a byte that is not UTF-8 as this plus its value.
_SURROGATE_OFFSET = 0xDC00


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


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the text of a YAML file. ``encoding`` applies if it is not UTF-8."""
    content = read_bytes(path)
    text = decode(content, str(path), unless_utf8(content, encoding))
    return text.replace("\xa0", " ")  # text copied from the web has no-break spaces


def unless_utf8(content: bytes, encoding: str | None) -> str | None:
    """Return a study's encoding, or None for UTF-8. Its files can come from different programs."""
    try:
        content.decode("utf-8")
    except UnicodeError:
        return encoding
    return None


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Return text with Unix line ends. The default is UTF-8, with Windows-1252 as a fallback."""
    encoding = _detect_encoding(content) or encoding
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding must be a name such as cp1251, got {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name} is not {encoding} text: {error}.") from None
        text = _decode_windows_1252(content, name)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 shows as a zero byte beside each ASCII character.
    if re.match(rb"([^\0]\0){3}", content):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){3}", content):
        return "utf-16-be"
    return None


def _decode_windows_1252(content: bytes, name: str) -> str:
    """Decode the bytes that are not UTF-8 as Windows-1252, with a warning.

    Digits are the same in every code page, so a wrong guess can garble names but not numbers.
    """
    text = content.decode("utf-8", "surrogateescape")
    # Control characters near the start indicate a binary file.
    if re.search("[\x01-\x08]", text[:4096]):
        raise InputError(f"{name} is not text, nor in a format that can be read. Save it as CSV.")
    translation = _windows_1252_translation()
    first = next(re.finditer("[\udc80-\udcff]", text)).start()
    word = re.split("[,;\t\r\n]", text[first : first + 20])[0].translate(translation)
    line = text.count("\n", 0, first) + 1
    warnings.warn(
        f"{name} is not UTF-8, so it was read in the encoding Windows-1252: line {line} has "
        f"{word!r}. If that is garbled, give its encoding, as in encoding=cp1251, or save it as "
        "UTF-8.",
        stacklevel=1,
    )
    return text.translate(translation)


def _windows_1252_translation() -> dict[int, str]:
    """Return the table for str.translate from escaped bytes to Windows-1252 characters."""
    translation = {}
    for byte in range(128, 256):
        # Five bytes are undefined in Windows-1252. They are read as Latin-1.
        character = bytes([byte]).decode("cp1252", "ignore") or chr(byte)
        translation[_SURROGATE_OFFSET + byte] = character
    return translation
