"""One Modbus connection: single requests, each reply checked against what was asked."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import ModbusPDU

from controller.plc.link import LinkError
from formats.plant.plc import Plc
from formats.plant.registers import Table
from formats.plant.serial_line import line_settings

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_REFUSALS = {1: "illegal function", 2: "illegal data address", 3: "illegal data value", 4: "device failure"}
_OUT_OF_REACH = {
    5: "the device is busy",
    6: "the device is busy",
    10: "the gateway has no path to the device; check device_id",
    11: "the gateway gets no reply from the device; check device_id",
}


class RefusedError(Exception):
    """The device answered with an exception. The connection is still good."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code}, {_REFUSALS.get(code, 'not a standard one')}")
        self.code = code


class Channel:
    def __init__(self, plc: Plc) -> None:
        self._plc = plc
        self._pause_s = 0.0
        # The library's own retries would repeat a stale write, and its reconnects back off for minutes.
        options: dict[str, Any] = {"retries": 0, "reconnect_delay": 0, "trace_connect": self._on_connection}
        options["timeout"] = plc.reply_timeout_s
        self._client: AsyncModbusSerialClient | AsyncModbusTcpClient
        if plc.is_serial:
            self._client = AsyncModbusSerialClient(**line_settings(plc, plc.endpoint.host), **options)
            # Frames on a serial line are told apart by a silence of 3.5 characters.
            self._pause_s = max(3.5 * 11 / plc.baud, 0.00175)
        else:
            self._client = AsyncModbusTcpClient(plc.endpoint.host, port=plc.endpoint.port, **options)
        self._waiting = False

    @property
    def is_open(self) -> bool:
        return self._client.connected

    async def open(self) -> None:
        # The client's `connect` would only return False, and log the reason.
        async with asyncio.timeout(self._plc.reply_timeout_s):
            self._client.ctx.transport, _ = await self._client.ctx.call_create()
            await asyncio.sleep(self._pause_s)

    def close(self) -> None:
        self._client.close()

    async def read(self, table: Table, start: int, count: int) -> list[int]:
        request = {
            Table.COIL: self._client.read_coils,
            Table.DISCRETE: self._client.read_discrete_inputs,
            Table.INPUT: self._client.read_input_registers,
            Table.HOLDING: self._client.read_holding_registers,
        }[table]
        reply = await self._ask(request, start, count=count)
        values = list(map(int, reply.bits)) if table.of_bits else reply.registers
        # Bits come in whole bytes.
        if len(values) != (-(-count // 8) * 8 if table.of_bits else count):
            hint = "; if the device cuts long reads short, lower max_registers" if len(values) < count else ""
            raise LinkError(f"asked for {count} values at {table}:{start}, but got {len(values)}{hint}")
        return list(values[:count])

    async def write_registers(self, start: int, words: list[int]) -> None:
        reply = await self._ask(self._client.write_registers, start, values=words)
        _check_echo((reply.address, reply.count), (start, len(words)))

    async def write_register(self, address: int, word: int) -> None:
        _check_echo((await self._ask(self._client.write_register, address, value=word)).address, address)

    async def write_coil(self, address: int, on: bool) -> None:
        _check_echo((await self._ask(self._client.write_coil, address, value=on)).address, address)

    async def write_masked(self, address: int, mask: int, word: int) -> None:
        """Function 22: the device itself changes the bits of `mask`, and no others."""
        reply = await self._ask(
            self._client.mask_write_register, address, and_mask=mask ^ 0xFFFF, or_mask=word
        )
        _check_echo(reply.address, address)

    async def _ask(
        self, request: Callable[..., Awaitable[ModbusPDU]], address: int, **more: Any
    ) -> ModbusPDU:
        """The library passes over replies with another transaction id, device or function."""
        if self._pause_s:
            await asyncio.sleep(self._pause_s)
        if not self.is_open:
            raise ConnectionError
        self._waiting = True
        try:
            reply = await request(address=address, device_id=self._plc.device_id, **more)
        except ModbusIOException:
            raise TimeoutError from None
        finally:
            self._waiting = False
        if reply.isError():
            if reason := _OUT_OF_REACH.get(reply.exception_code):
                raise LinkError(f"{self._plc.endpoint}: {reason} (exception {reply.exception_code})")
            raise RefusedError(reply.exception_code)
        return reply

    def _on_connection(self, connected: bool) -> None:
        """Left alone, a request on a connection that has closed would wait out its timeout."""
        if not connected and self._waiting and not self._client.ctx.response_future.done():
            self._client.ctx.response_future.set_exception(ConnectionError())


def _check_echo(echoed: object, sent: object) -> None:
    if echoed != sent:
        raise LinkError("the reply to a write belongs to another request")
