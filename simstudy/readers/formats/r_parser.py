"""Let rdata's parser step over four kinds of R object that it does not know.

None of them holds a table, but a workspace has them as soon as it has a fitted glm. This module
depends on rdata's internals, so it is imported only after the public parser has failed.
"""

from __future__ import annotations

from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject
from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
from rdata.parser._xdr import ParserXDR

# R's codes for types. The unknown ones are stored in the same way as one that is known: a package
# as a namespace, and the base namespace and an unevaluated promise's value as the global
# environment.
_STORED_LIKE = {248: 249, 250: 253, 252: 253}
_RAW = 24
_IN_BYTECODE = {kind.value for kind in BYTECODE_SPECIAL_SET}


class _LenientParser(ParserXDR):  # type: ignore[misc]
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> Any:
        if info_int in _IN_BYTECODE:  # the caller has already read the type
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        start = self.file.tell()
        flags = self.parse_int()
        if flags % 256 == _RAW:
            info = parse_r_object_info(flags)
            value = self.parse_string(self.parse_int())
            attributes = None
            if info.attributes:
                attributes = self.parse_R_object(reference_list, bytecode_rep_list)
            return RObject(info, value, attributes)
        if flags in _STORED_LIKE:
            self.file.seek(start)
            self.file.write(_STORED_LIKE[flags].to_bytes(4))  # in the parser's own copy
        self.file.seek(start)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)


def parse_leniently(content: bytes) -> Any:
    """Parse an unpacked file in R's default binary form, which starts after a line "X"."""
    if content.startswith(b"RD"):
        content = content.partition(b"\n")[2]
    data = memoryview(content.removeprefix(b"X\n"))
    parser = _LenientParser(data, expand_altrep=False, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed
