"""The part of R's binary serialization that the bridge uses: vectors, lists and attributes.

This is version 2 of the format, in the machine's own byte order ("R Internals", section 1.8). R
reads it in compiled code, so a data frame costs it no more than a copy.
"""

from __future__ import annotations

import functools
import io
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.errors import InputError

#: R's attributes by name, each of them serialized already.
Attributes = Mapping[str, bytes]

NA_INTEGER = -(2**31)
#: R's NA is the NaN with these bits.
NA_REAL_BITS = 0x7FF80000000007A2

_SYMBOL, _PAIR, _TEXT, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_RAW, _NULL = 24, 254
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15

_ONE = struct.Struct("=i")
_TWO = struct.Struct("=ii")
#: The format's version, that of the R that wrote it, and the oldest R that can read it.
HEADER = b"B\n" + struct.pack("=iii", 2, 0x040000, 0x020300)
NULL = _ONE.pack(_NULL)


def logicals(codes: ArrayLike, attributes: Attributes | None = None) -> bytes:
    """Return a logical vector, from 0, 1 and `NA_INTEGER`."""
    array = np.asarray(codes, np.int32)
    return _vector(_LOGICAL, array.size, array.tobytes(), attributes)


def integers(values: ArrayLike, attributes: Attributes | None = None) -> bytes:
    """Return an integer vector, from values that fit in 32 bits."""
    array = np.asarray(values, np.int32)
    return _vector(_INTEGER, array.size, array.tobytes(), attributes)


def doubles(values: ArrayLike, attributes: Attributes | None = None) -> bytes:
    """Return a numeric vector, bit for bit."""
    array = np.asarray(values, np.float64)
    return _vector(_REAL, array.size, array.tobytes(), attributes)


def strings(values: Iterable[str | None], attributes: Attributes | None = None) -> bytes:
    """Return a character vector, in which None is NA."""
    items = list(values)
    distinct = {text: _text(text) for text in set(items)}
    content = b"".join([distinct[text] for text in items])
    return _vector(_STRINGS, len(items), content, attributes)


def unnamed_list(items: Sequence[bytes], attributes: Attributes | None = None) -> bytes:
    """Return a list of values that are serialized already."""
    return _vector(_LIST, len(items), b"".join(items), attributes)


def named_list(items: Mapping[str, bytes], attributes: Attributes | None = None) -> bytes:
    """Return a list with names, of values that are serialized already."""
    names = _names(tuple(items))
    return unnamed_list(list(items.values()), {"names": names, **(attributes or {})})


# Every data set of a study has the same names and attributes.
@functools.lru_cache(maxsize=64)
def _names(names: tuple[str, ...]) -> bytes:
    return strings(names)


@functools.cache
def _tag(name: str) -> bytes:
    return _TWO.pack(_PAIR | _HAS_TAG, _SYMBOL) + _text(name)


def _vector(kind: int, length: int, content: bytes, attributes: Attributes | None) -> bytes:
    if not attributes:
        return _TWO.pack(kind, length) + content
    flags = kind | _HAS_ATTRIBUTES
    if "class" in attributes:
        flags |= _IS_OBJECT
    parts = [_TWO.pack(flags, length), content]
    for name, value in attributes.items():
        parts += [_tag(name), value]
    parts.append(NULL)
    return b"".join(parts)


def _text(text: str | None) -> bytes:
    if text is None:
        return _TWO.pack(_TEXT, -1)
    try:
        content = text.encode()
    except UnicodeEncodeError:
        raise InputError(f"R cannot hold the text {text!r}, which is not valid Unicode.") from None
    if b"\0" in content:
        raise InputError(f"R cannot hold the text {text!r}, which has a NUL character.")
    return _TWO.pack(_TEXT | _IS_UTF8, len(content)) + content


@dataclass(slots=True)
class Vector:
    """A vector or a list from R. NA is NaN among numbers and logicals, and None among strings."""

    items: list[Any]
    names: list[str] | None = None
    is_list: bool = False

    def by_name(self) -> dict[str, Any]:
        """Return the items by their names."""
        return dict(zip(self.names or [], self.items, strict=True))


@dataclass(slots=True)
class Opaque:
    """An R object that has no counterpart here. The driver sends its description as raw bytes."""

    description: str


def parse(message: bytes) -> Any:
    """Return a `Vector`, an `Opaque`, or None for NULL. The only attribute may be ``names``."""
    stream = io.BytesIO(message)
    stream.seek(len(HEADER))
    return _read_item(stream)


def _read_item(stream: io.BytesIO) -> Any:
    (flags,) = _ONE.unpack(stream.read(4))
    kind = flags & 0xFF
    if kind == _NULL:
        return None
    (length,) = _ONE.unpack(stream.read(4))
    if kind == _TEXT:
        return None if length < 0 else stream.read(length).decode(errors="replace")
    if kind == _RAW:
        return Opaque(stream.read(length).decode(errors="replace"))
    items: list[Any]
    if kind == _REAL:
        items = list(struct.unpack(f"={length}d", stream.read(8 * length)))
    elif kind in (_LOGICAL, _INTEGER):
        convert = bool if kind == _LOGICAL else int
        codes = struct.unpack(f"={length}i", stream.read(4 * length))
        items = [np.nan if code == NA_INTEGER else convert(code) for code in codes]
    else:
        items = [_read_item(stream) for _ in range(length)]
    names = _read_names(stream) if flags & _HAS_ATTRIBUTES else None
    return Vector(items, names, kind == _LIST)


def _read_names(stream: io.BytesIO) -> list[str]:
    _, tag = _TWO.unpack(stream.read(8))
    if tag == _SYMBOL:  # it is spelt out only the first time
        _read_item(stream)
    names = [name or "" for name in _read_item(stream).items]
    stream.read(len(NULL))
    return names
