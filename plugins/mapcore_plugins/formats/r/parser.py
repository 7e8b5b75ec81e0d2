"""Parse an R file with rdata, and step over the parts of functions and models at which rdata alone would stop."""

import bz2
import gzip
import io
import lzma
import re
from typing import Any

from rdata.parser import RData, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from mapcore import InputError, InputFile

_MOST_BYTES = 2_000_000_000
# The numbers of R's serialize.c.
_LIST, _LANGUAGE, _CHARACTERS, _BYTECODE, _WEAK_REFERENCE, _RAW = 2, 6, 9, 21, 23, 24
_PAIRS = (_LIST, 3, 5, _LANGUAGE, 17)
_NAMED_ENVIRONMENTS, _CONSTANTS = (247, 248, 249), (241, 250, 252)
_CODE_WITH_ATTRIBUTES, _REPEAT, _REPEATED = (239, 240), 243, 244
_CODE = (_LIST, _LANGUAGE, _REPEATED, *_CODE_WITH_ATTRIBUTES)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


def parse(file: InputFile) -> tuple[RData, bool]:
    """The file's content, and whether it is a workspace. Its bytes say so, since users mix up the extensions."""
    raw = _unpacked(file)
    start = re.match(rb"(RD[AX][23]\r?\n)?([AX])\r?\n", raw)
    if start is None:
        raise InputError(f"{file.title} is not a file of R's saveRDS() or save(). Save it again with one of them.")
    kind = _Binary if start[2] == b"X" else _Text
    # Compact vectors stay packed: rdata expands some wrongly, and fails on others that nobody asks for.
    parser = kind(memoryview(raw)[start.end() :], expand_altrep=False, altrep_constructor_dict={})
    return parser.parse_all(), start[1] is not None


def _unpacked(file: InputFile) -> bytes:
    raw = file.content()
    stream: Any
    if raw.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=io.BytesIO(raw))
    elif raw.startswith(b"BZh"):
        stream = bz2.BZ2File(io.BytesIO(raw))
    elif raw.startswith((b"\xfd7zXZ", b"]\0\0")):
        stream = lzma.LZMAFile(io.BytesIO(raw))  # noqa: SIM115
    elif raw.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        stream = pyarrow.CompressedInputStream(pyarrow.BufferReader(raw), "zstd")
    else:
        return raw
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(1 << 24):
            unpacked.write(chunk)
            if unpacked.tell() > _MOST_BYTES:
                raise InputError(f"{file.title} unpacks to over {_MOST_BYTES:,} bytes. Save the table alone.")
    return unpacked.getvalue()


def _node(kind: RObjectType = RObjectType.NILVALUE, value: Any = None, marks: int = 0) -> RObject:
    return RObject(RObjectInfo(kind, False, False, False, marks, 0), value, None)


class _Whole(Parser):
    """Looks at each item's type first, and leaves to rdata those that it reads."""

    _seen: int | None = None

    def next_int(self) -> int:
        return super().parse_int()

    def skip_bytes(self, count: int) -> None:
        self.parse_string(count)

    def parse_int(self) -> int:
        seen, self._seen = self._seen, None
        return self.next_int() if seen is None else seen

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        references = [] if reference_list is None else reference_list
        flags = self.parse_int()
        kind = flags & 0xFF
        if kind == _CHARACTERS and not flags & _HAS_ATTRIBUTES:
            length = self.parse_int()
            return _node(RObjectType.CHAR, None if length < 0 else self.parse_string(length), flags >> 12)
        if kind in _PAIRS:
            return self._pairs(flags, references)
        if kind in _NAMED_ENVIRONMENTS:
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
            references.append(_node())
        elif kind == _WEAK_REFERENCE:
            references.append(_node())
        elif kind == _RAW:
            self.skip_bytes(self.parse_int())
        elif kind == _BYTECODE:
            self.parse_int()
            self._skip_bytecode(references)
        elif kind not in _CONSTANTS:
            self._seen = flags
            return super().parse_R_object(references)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return _node(RObjectType.ANY)

    def _pairs(self, flags: int, references: list[RObject]) -> RObject:
        """In a loop, since a workspace may hold more objects than Python has room for calls."""
        cells = []
        while flags & 0xFF in _PAIRS:
            cell = _node(RObjectType(flags & 0xFF))
            cell.attributes = self.parse_R_object(references) if flags & _HAS_ATTRIBUTES else None
            cell.tag = self.parse_R_object(references) if flags & _HAS_TAG else None
            cells.append((cell, self.parse_R_object(references)))
            flags = self.parse_int()
        self._seen = flags
        rest: RObject = self.parse_R_object(references)
        for cell, item in reversed(cells):
            cell.value, rest = (item, rest), cell
        return rest

    def _skip_bytecode(self, references: list[RObject]) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == _BYTECODE:
                self._skip_bytecode(references)
            else:
                self._skip_constant(kind, references)

    def _skip_constant(self, kind: int, references: list[RObject]) -> None:
        while kind in _CODE:
            if kind == _REPEATED:
                self.parse_int()
                kind = self.parse_int()
            if kind in _CODE_WITH_ATTRIBUTES:
                self.parse_R_object(references)
            self.parse_R_object(references)
            self._skip_constant(self.parse_int(), references)
            kind = self.parse_int()
        if kind == _REPEAT:
            self.parse_int()
        else:
            self.parse_R_object(references)


class _Binary(_Whole, ParserXDR):
    def next_int(self) -> int:
        # Several times faster than through an array, and each text costs two.
        if len(raw := self.file.read(4)) < 4:
            raise EOFError("it ends too soon")
        return int.from_bytes(raw, "big", signed=True)


class _Text(_Whole, ParserASCII):
    def skip_bytes(self, count: int) -> None:
        for _ in range(count):
            self.file.readline()
