"""The ways a PLC stores a number."""

import math
import struct
from dataclasses import dataclass


@dataclass(frozen=True)
class DataType:
    name: str
    opcua_name: str
    code: str
    """Its letter in the `struct` module."""
    lowest: int
    highest: int
    """With `lowest`, the range in which it holds every whole number exactly."""

    @property
    def is_float(self) -> bool:
        return self.code in "fd"

    @property
    def words(self) -> int:
        return max(struct.calcsize(f">{self.code}") // 2, 1)

    def cast(self, value: float) -> float:
        """The nearest value of this type. Whole types saturate, and show NaN as an analog card's overflow."""
        if self.name == "bool":
            return bool(value) and not math.isnan(value)
        if self.is_float:
            overflows = self.code == "f" and abs(value) > 3.4e38
            return math.copysign(math.inf, value) if overflows else float(value)
        return self.highest if math.isnan(value) else round(min(max(value, self.lowest), self.highest))


DATA_TYPES = {
    data_type.name: data_type
    for data_type in (
        DataType("bool", "Boolean", "?", 0, 1),
        DataType("int8", "SByte", "b", -(2**7), 2**7 - 1),
        DataType("uint8", "Byte", "B", 0, 2**8 - 1),
        DataType("int16", "Int16", "h", -(2**15), 2**15 - 1),
        DataType("uint16", "UInt16", "H", 0, 2**16 - 1),
        DataType("int32", "Int32", "i", -(2**31), 2**31 - 1),
        DataType("uint32", "UInt32", "I", 0, 2**32 - 1),
        DataType("int64", "Int64", "q", -(2**63), 2**63 - 1),
        DataType("uint64", "UInt64", "Q", 0, 2**64 - 1),
        DataType("float32", "Float", "f", -(2**24), 2**24),
        DataType("float64", "Double", "d", -(2**53), 2**53),
    )
}
