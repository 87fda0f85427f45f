"""Modbus addresses, and how values lie in registers."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

from formats.plant.datatypes import DATA_TYPES, DataType
from formats.plant.tags import ByteOrder, Source
from formats.toml import suggestion

LAST_ADDRESS = 65_535


class Table(Enum):
    """Each value is the table's leading digit in a manual."""

    COIL = 0
    DISCRETE = 1
    INPUT = 3
    HOLDING = 4

    def __str__(self) -> str:
        return self.name.lower()

    @property
    def of_bits(self) -> bool:
        return self in (Table.COIL, Table.DISCRETE)

    @property
    def writable(self) -> bool:
        return self in (Table.COIL, Table.HOLDING)


@dataclass(frozen=True)
class Register:
    """Where one value is, and how it is stored."""

    table: Table
    start: int
    """As sent on the wire, counted from 0."""
    bit: int | None = None
    """Of a register; 0 is the least significant."""
    type: DataType = DATA_TYPES["bool"]
    order: ByteOrder = "ABCD"

    def __str__(self) -> str:
        return f"{self.table}:{self.start}{self._bit_suffix}"

    @property
    def in_manual(self) -> str:
        digits = 4 if self.start < 9999 else 5
        return f"{self.table.value}{self.start + 1:0{digits}}{self._bit_suffix}"

    @property
    def _bit_suffix(self) -> str:
        return "" if self.bit is None else f".{self.bit}"

    @property
    def end(self) -> int:
        """One past its last address."""
        return self.start + self.type.words

    def overlaps(self, other: "Register") -> bool:
        other_bit = None not in (self.bit, other.bit) and self.bit != other.bit
        return (
            self.table is other.table and self.start < other.end and other.start < self.end and not other_bit
        )

    def decode(self, words: Sequence[int]) -> float:
        if self.type.name == "bool":
            return bool(words[0] >> (self.bit or 0) & 1)
        value: float = struct.unpack(f">{self.type.code}", self._word_format.pack(*self._in_order(words)))[0]
        return value

    def encode(self, value: float) -> list[int]:
        """The words that hold `value`. For a bit, the rest of its word is 0."""
        value = self.type.cast(value)
        if self.type.name == "bool":
            return [int(value) << (self.bit or 0)]
        return self._in_order(self._word_format.unpack(struct.pack(f">{self.type.code}", value)))

    @property
    def _word_format(self) -> struct.Struct:
        swaps_bytes = self.order in ("BADC", "DCBA")
        return struct.Struct(f"{'<' if swaps_bytes else '>'}{self.type.words}H")

    def _in_order(self, words: Sequence[int]) -> list[int]:
        return list(reversed(words) if self.order in ("CDAB", "DCBA") else words)


def registers(source: Source, count: int, plant_order: ByteOrder) -> list[Register]:
    """The places of a tag's `count` values. A ValueError says what is wrong with the source."""
    listed = [_typed(_parse(address), source, plant_order) for address in source.address]
    if source.stride and len(listed) > 1:
        raise ValueError("stride has no meaning beside a list of addresses")
    if source.stride and source.stride < listed[0].type.words:
        raise ValueError(f"stride should be at least {listed[0].type.words}, the length of a {source.type}")
    places = (
        listed if len(listed) > 1 else [_after(listed[0], steps, source.stride) for steps in range(count)]
    )
    if any(place.end > LAST_ADDRESS + 1 for place in places):
        raise ValueError(f"runs past the last address, {LAST_ADDRESS}")
    return places


def _after(first: Register, steps: int, stride: int | None) -> Register:
    if first.bit is not None and stride is None:
        words, bit = divmod(first.bit + steps, 16)
        return replace(first, start=first.start + words, bit=bit)
    return replace(first, start=first.start + steps * (stride or first.type.words))


def _parse(address: str) -> Register:
    if wire := re.fullmatch(r"([a-z_ ]+): *([0-9]{1,9})(?:\.([0-9]{1,2}))?", address.lower()):
        names = [str(table) for table in Table]
        if wire[1] not in names:
            hint = suggestion(wire[1].replace(" ", "_").split("_")[0], names)
            raise ValueError(f"{wire[1]!r} is not a table{hint or '; they are ' + ', '.join(names)}")
        table, start, bit = Table[wire[1].upper()], int(wire[2]), wire[3]
    elif manual := re.fullmatch(r"([0134])([0-9]{4,5})(?:\.([0-9]{1,2}))?", address):
        table, start, bit = Table(int(manual[1])), int(manual[2]) - 1, manual[3]
        if start < 0:
            raise ValueError(
                f"{address!r} does not exist: manuals count from 1, so {table}:0 is {manual[1]}0001"
            )
    else:
        raise ValueError(
            f'{address!r} is not a Modbus address; write "holding:0" (wire) or "40001" (as in manuals)'
        )
    if bit is not None and table.of_bits:
        raise ValueError(f"{address!r}: a {table} address is a single bit already")
    if bit is not None and int(bit) > 15:
        raise ValueError(f"{address!r}: the bits of a register are 0 to 15")
    return Register(table, start, None if bit is None else int(bit))


def _typed(place: Register, source: Source, plant_order: ByteOrder) -> Register:
    if place.table.of_bits or place.bit is not None:
        if source.type not in (None, "bool"):
            raise ValueError(f"{place} is a single bit, so it cannot hold a {source.type}; leave type out")
        return place
    if source.type is None:
        raise ValueError(f'needs a type, as in {{ address = "{place}", type = "uint16" }}')
    if source.type == "bool":
        raise ValueError(
            f'a bool in a register needs its bit, as in "{place}.0"; a whole register is a uint16'
        )
    data_type = DATA_TYPES[source.type]
    # The standard fixes the order within one register, so only the tag's own setting overrides that.
    order = source.byte_order or (plant_order if data_type.words > 1 else "ABCD")
    return replace(place, type=data_type, order=order)
