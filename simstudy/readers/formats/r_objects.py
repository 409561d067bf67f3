"""Read the values and attributes of the R objects that rdata's parser returns.

The parser only decodes bytes, so a function or a promise in a file is never evaluated. rdata's
converter is not used, because one object that it cannot convert would make a workspace unreadable.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy.core.errors import InputError
from simstudy.readers import limits

# The bits with which R marks the encoding of a string.
_LATIN1 = 1 << 2
_UTF8 = 1 << 3


@dataclass(frozen=True)
class RObject:
    """A parsed object. ``encoding`` is that of the strings that do not state their own."""

    node: Any
    file: str
    encoding: str

    @property
    def kind(self) -> str:
        """R's internal type, such as "REAL", "STR" or "VEC" (a list)."""
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, RObject]:
        """The attributes by name."""
        node = self.node.value[2] if self.kind == "ALTREP" else self.node.attributes
        if node is None:
            return {}
        return dict(self._child(node).pairs())

    def strings(self, attribute: str) -> list[str]:
        """Return an attribute such as the class or the names, or [] if it is absent."""
        if attribute not in self.attributes:
            return []
        return self.attributes[attribute].texts()

    def texts(self) -> list[str]:
        """Return a vector as text, with "" for NA, or [] if this is not a vector."""
        values = self.vector()
        if values is None:
            return []
        return list(values.cast(pa.string()).fill_null("").to_pylist())

    def pairs(self) -> Iterator[tuple[str, RObject]]:
        """Yield the names and values of a pairlist, such as a workspace."""
        rest = self
        while rest.kind == "LIST":
            value, tail = rest.node.value
            yield self._child(rest.node.tag)._symbol(), self._child(value)
            rest = self._child(tail)

    def items(self) -> list[RObject]:
        """Return the elements of a list, or [] if this is not one."""
        if self.kind == "ALTREP" and self._compact_form() == "wrap_list":
            return self._child(self.node.value[1].value[0]).items()
        if self.kind != "VEC":
            return []
        return [self._child(node) for node in self.node.value]

    def vector(self) -> pa.Array | None:
        """Return a logical, numeric or character vector with null for NA, and else None."""
        if self.kind == "ALTREP":
            return self._expanded()
        if self.kind == "STR":
            return pa.array([self._text(node) for node in self.node.value], pa.string())
        if self.kind in ("LGL", "INT", "REAL"):
            values = self.node.value
            return pa.array(np.ma.getdata(values), mask=np.ma.getmaskarray(values))
        return None

    def _compact_form(self) -> str:
        return self._child(self.node.value[0].value[0])._symbol()

    def _expanded(self) -> pa.Array | None:
        """Return a vector that R stored in a compact form. rdata 1.1 would cut 10:1 short."""
        form = self._compact_form()
        state = self.node.value[1]
        if form in ("compact_intseq", "compact_realseq"):
            size, start, step = map(int, state.value)
            limits.check_cells(self.file, size)
            return pa.array(start + step * np.arange(size))
        if not form.startswith("wrap_") and form != "deferred_string":
            return None
        values = self._child(state.value[0]).vector()
        if form != "deferred_string" or values is None:
            return values
        # These are numbers that as.character() has yet to convert, to 15 significant digits.
        texts = []
        for number in pa.array(values.to_pandas(), from_pandas=True).to_pylist():
            texts.append(None if number is None else f"{number:.15g}")
        return pa.array(texts, pa.string())

    def _child(self, node: Any) -> RObject:
        return RObject(node.referenced_object or node, self.file, self.encoding)

    def _symbol(self) -> str:
        return self._text(self.node.value) or ""

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        encoding = self.encoding
        if node.info.gp & _UTF8:
            encoding = "utf-8"
        elif node.info.gp & _LATIN1:
            encoding = "latin-1"
        try:
            return str(node.value, encoding)
        except (UnicodeError, LookupError):
            raise InputError(
                f"{self.file} is not in the encoding {encoding}. Give its encoding, as in "
                "encoding=cp1252."
            ) from None
