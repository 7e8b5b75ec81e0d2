"""R's objects as rdata parses them, seen as vectors with attributes. Nothing is converted until it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject, RObjectType

from mapcore import InputFile
from mapcore_plugins.formats.code_pages import Decode, western
from mapcore_plugins.formats.r.parser import parse

_KINDS = {
    RObjectType.LGL: "logical",
    RObjectType.INT: "integer",
    RObjectType.REAL: "double",
    RObjectType.STR: "character",
    RObjectType.VEC: "list",
}


class Value:
    """`kind` is R's typeof() for a vector or list, and otherwise "other". `decode` reads text that has no mark."""

    def __init__(self, node: RObject | None, decode: Decode = western) -> None:
        self._node, self._decode = node, decode
        self.kind, self.stored, self._about = _opened(node)

    def using(self, decode: Decode) -> Value:
        return Value(self._node, decode)

    def __len__(self) -> int:
        return 0 if self.kind == "other" else len(self.stored)

    def attribute(self, name: str) -> Value:
        """An attribute or slot. One that is absent is empty, as in R."""
        return Value(self._attributes.get(name.encode()), self._decode)

    @cached_property
    def _attributes(self) -> dict[bytes, RObject]:
        return {tag.value: item for tag, item in _pairs(self._about) if tag is not None}

    @cached_property
    def classes(self) -> list[str | None]:
        return self.attribute("class").texts()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.attribute("dim").numbers())) or (len(self),)

    def items(self) -> list[Value]:
        return [Value(item, self._decode) for item in self.stored] if self.kind == "list" else []

    def named(self) -> list[tuple[str, Value]]:
        names = self.attribute("names").texts() or [None] * len(self)
        return [(name or "", item) for name, item in zip(names, self.items(), strict=False)]

    def part(self, name: str) -> Value:
        return dict(self.named()).get(name, Value(None))

    def numbers(self) -> np.ndarray:
        """As doubles, with NaN for NA."""
        if self.kind not in ("logical", "integer", "double"):
            return np.empty(0)
        # R's NA is a signalling NaN, at which arithmetic would warn.
        values = np.ma.getdata(self.stored)
        return np.where(np.ma.getmaskarray(self.stored) | np.isnan(values), np.nan, values)

    def texts(self) -> list[str | None]:
        return [_text(item, self._decode) for item in self.stored] if self.kind == "character" else []

    def text(self) -> str | None:
        return next(iter(self.texts()), None)


def load(file: InputFile) -> tuple[dict[str, Value], str | None]:
    """The objects by name, which for an .rds is "", and the encoding of the R that saved them, if it is stated."""
    data, is_workspace = parse(file)
    if not is_workspace:
        return {"": Value(data.object)}, data.extra.encoding

    def name(raw: bytes) -> str:
        for encoding in filter(None, ("utf-8", file.encoding, data.extra.encoding)):
            try:
                return raw.decode(encoding)
            except (LookupError, UnicodeError):
                continue
        return western(raw)

    objects = {_text(tag, name) or "": Value(item) for tag, item in _pairs(data.object) if tag is not None}
    return objects, data.extra.encoding


def search(objects: dict[str, Value], wanted: Callable[[Value], bool], layer: str | None) -> dict[str, Value]:
    """The wanted objects. Those in plain lists, named as "list$part", count if there are no others or by --layer."""
    found = {name: value for name, value in objects.items() if wanted(value)}
    if found and (layer is None or layer in found):
        return found
    for name, value in objects.items():
        for number, (key, part) in enumerate(value.named() if not value.classes else (), start=1):
            if wanted(part):
                label = f"{name}${key or number}".removeprefix("$")
                found[f"{label}[{number}]" if label in found else label] = part
    return found


def _resolved(node: RObject) -> RObject:
    return node.referenced_object or node


def _pairs(node: RObject | None) -> Iterator[tuple[RObject | None, RObject]]:
    while node is not None and node.info.type is RObjectType.LIST:
        yield node.tag and _resolved(node.tag).value, node.value[0]
        node = node.value[1]


def _text(node: RObject | str | None, decode: Decode) -> str | None:
    if not isinstance(node, RObject):
        return node
    raw: bytes | None = node.value
    if raw is None or raw.isascii():
        return None if raw is None else raw.decode()
    if node.info.gp & CharFlags.LATIN1:
        # R itself takes this mark to mean Windows-1252.
        return western(raw)
    try:
        return raw.decode() if node.info.gp & CharFlags.UTF8 else decode(raw)
    except UnicodeError:
        return decode(raw)


def _opened(node: RObject | None) -> tuple[str, Any, RObject | None]:
    """The kind, the elements and the attributes, with R's compact forms of vectors expanded."""
    if node is None:
        return "other", None, None
    node = _resolved(node)
    if node.info.type is not RObjectType.ALTREP:
        return _KINDS.get(node.info.type, "other"), node.value, node.attributes
    info, state, about = node.value
    form = _resolved(info.value[0]).value.value
    if form in (b"compact_intseq", b"compact_realseq"):
        count, first, step = state.value
        # A few bytes can claim more elements than memory holds.
        if count > 100_000_000:
            return "other", None, about
        return "integer" if form == b"compact_intseq" else "double", first + step * np.arange(int(count)), about
    if form.startswith(b"wrap_"):
        return *_opened(state.value[0])[:2], about
    if form == b"deferred_string":
        source, penalty = Value(state.value[0]), int(state.value[1].value[0])
        texts = [_as_character(number, penalty, source.kind == "integer") for number in source.numbers().tolist()]
        return "character", texts, about
    return "other", None, about


def _as_character(number: float, penalty: int, is_integer: bool) -> str | None:
    """As R writes a number: to 15 digits, and with an exponent if that is shorter by more than `scipen`."""
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    if is_integer:
        return str(int(number))
    number = float(f"{number:.15g}") + 0.0
    fixed, scientific = np.format_float_positional(number, trim="-"), np.format_float_scientific(number, trim="-")
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
