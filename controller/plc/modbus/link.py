"""The handshake's tags in Modbus tables."""

import asyncio
import time
from collections.abc import Sequence

from controller.plc.base import TagLink, refused, silence
from controller.plc.modbus.blocks import Block, gather
from controller.plc.modbus.channel import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Channel,
    RefusedError,
)
from controller.plc.samples import Sample
from formats.plant.plc import Plc
from formats.plant.points import Point
from formats.plant.registers import Register, Table

Values = dict[Point[Register], int]


class ModbusLink(TagLink):
    def __init__(self, plc: Plc, bins: int) -> None:
        super().__init__(plc, bins)
        silence("pymodbus")
        self._channel: Channel | None = None
        self._too_long: set[Block] = set()
        self._has_mask_write: bool | None = None
        self._has_multiple_write = True
        self._line_clear_at = 0.0

    def writable(self, point: Point[Register]) -> bool | None:
        return None if point.place.table.writable else False

    @property
    def _is_open(self) -> bool:
        return self._channel is not None and self._channel.is_open

    @property
    def _wire(self) -> Channel:
        if self._channel is None:
            raise ConnectionError
        return self._channel

    async def _open(self) -> None:
        await asyncio.sleep(self._line_clear_at - time.monotonic())
        self._too_long.clear()
        self._channel = Channel(self.plc)
        await self._channel.open()

    async def _close(self, grace_s: float) -> None:
        channel, self._channel = self._channel, None
        if channel is not None:
            if self.plc.is_serial and channel.is_open:
                # Serial replies carry no id. Opening the port discards a late one only if it has arrived.
                self._line_clear_at = time.monotonic() + self.plc.reply_timeout_s
            channel.close()

    def _explain(self, error: Exception) -> str:
        if type(error).__module__ == "termios":  # a module that Windows lacks
            return "could not configure the port"
        return super()._explain(error)

    async def _sample(self, points: Sequence[Point[Register]]) -> list[Sample]:
        samples = {}
        for block in gather(points, self.plc.max_registers, self.plc.max_gap):
            samples.update({sample.point: sample for sample in await self._read(block)})
        return [samples[point] for point in points]

    async def _read(self, block: Block) -> list[Sample]:
        """A refused block is halved, until single values are to blame or else its length was."""
        if block not in self._too_long:
            try:
                words = await self._wire.read(block.table, block.start, block.count)
                return [_decode(point, words, block.start) for point in block.points]
            except RefusedError as refusal:
                if len(block.points) == 1:
                    return [_unread(block.points[0], refusal)]
        samples = [sample for half in block.halves() for sample in await self._read(half)]
        if not any(sample.status for sample in samples):
            self._too_long.add(block)
        return samples

    async def _write(self, values: Values) -> None:
        reasons: dict[str, str] = {}
        for block in self._write_blocks(values):
            names = [point.name for point in block.points]
            letting_go = values[self._outputs["active"]] == 0
            if reasons and not (letting_go and names == ["active"]):
                continue
            try:
                await self._write_block(block, values)
            except RefusedError as refusal:
                reasons[", ".join(names)] = str(refusal)
        if reasons:
            raise refused(reasons)

    def _write_blocks(self, values: Values) -> list[Block]:
        """A move is one request if its tags adjoin; else one each, command first and heartbeat last."""
        whole_registers = all(point.place.type.name != "bool" for point in values)
        blocks = gather(values, self.plc.max_registers)
        if whole_registers and len(blocks) == 1 and values[self._outputs["active"]]:
            return blocks
        return [Block((point,)) for point in self._outputs.values() if point in values]

    async def _write_block(self, block: Block, values: Values) -> None:
        words = [word for point in block.points for word in point.place.encode(values[point])]
        if block.table is Table.COIL:
            await self._wire.write_coil(block.start, bool(words[0]))
        elif (bit := block.points[0].place.bit) is not None:
            await self._write_bit(block.start, 1 << bit, words[0])
        else:
            await self._write_words(block.start, words)

    async def _write_words(self, start: int, words: list[int]) -> None:
        if self._has_multiple_write:
            try:
                return await self._wire.write_registers(start, words)
            except RefusedError as refusal:
                if refusal.code != ILLEGAL_FUNCTION:
                    raise
        self._has_multiple_write = True  # unless single writes do any better
        for offset, word in enumerate(words):
            await self._wire.write_register(start + offset, word)
        self._has_multiple_write = False
        return None

    async def _write_bit(self, address: int, mask: int, word: int) -> None:
        if self._has_mask_write is not False:
            try:
                await self._wire.write_masked(address, mask, word)
                self._has_mask_write = True
                return
            except RefusedError as refusal:
                if refusal.code != ILLEGAL_FUNCTION:
                    raise
                self._has_mask_write = False
            except TimeoutError:
                # Some devices meet a function that they lack with silence.
                self._has_mask_write = bool(self._has_mask_write)
                raise
        # The PLC may change a neighbour between this read and the write, so write only when the bit changes.
        [held] = await self._wire.read(Table.HOLDING, address, 1)
        if held & mask != word:
            await self._write_words(address, [held & ~mask | word])


def _decode(point: Point[Register], words: list[int], start: int) -> Sample:
    place = point.place
    return Sample(point, place.decode(words[place.start - start : place.end - start]), place.type)


def _unread(point: Point[Register], refusal: RefusedError) -> Sample:
    is_absent = refusal.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)
    mistake = "the PLC has no such address" if is_absent else None
    return Sample(point, type=point.place.type, status=str(refusal), mistake=mistake)
