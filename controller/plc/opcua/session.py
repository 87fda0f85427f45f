"""One OPC UA session: opened step by step, renewed in time, and closed so that its slot is freed.

The library's `connect` would add a supervisor with its own timeouts, and leaves a socket open if cancelled.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState
from asyncua.ua import uaerrors

from controller.plc.link import LinkError
from controller.plc.opcua.security import Security
from formats.plant.plc import Plc

CHANNEL_LIFETIME_S = 3600.0
STEP_S, SECURE_STEP_S = 2.0, 4.0
"""The least time allowed for each step of logging in. A small PLC takes seconds to use its private key."""

Item = TypeVar("Item")
Result = TypeVar("Result")


class Ticket(NamedTuple):
    """What it takes to go on with a session over a new connection."""

    token: ua.NodeId
    nonce: bytes | None


class Session:
    def __init__(self, plc: Plc, security: Security, timeout_s: float) -> None:
        self._plc, self._security, self._timeout_s = plc, security, timeout_s
        self._step_s = max(plc.reply_timeout_s, SECURE_STEP_S if plc.is_secure else STEP_S)
        self.client = self._new_client()
        self.ticket: Ticket | None = None
        """Set while the server may be holding this session."""
        self._renewal: asyncio.Task[None] | None = None
        self._limits = {"read": 0, "write": 0}

    @property
    def is_open(self) -> bool:
        return self.client.state is not UaClientState.DISCONNECTED

    async def open(self, orphan: Ticket | None) -> None:
        """`orphan` is an earlier session that was cut off, and may still hold one of the server's slots."""
        await self._say_hello()
        await self.client.open_secure_channel()
        async with asyncio.timeout(self._plc.reply_timeout_s):
            endpoint = self._security.choose(await self.client.get_endpoints())
        if self._plc.is_secure:
            await self._secure_channel(endpoint)
        try:
            await self.client.create_session()
        except uaerrors.BadTooManySessions as full:
            if orphan is None:
                raise
            try:
                await self._adopt(orphan, endpoint)
            except ua.UaStatusCodeError:
                raise full from None
        else:
            await self._security.log_in(self.client)
        self.ticket = Ticket(self.client.uaclient.session.authentication_token, self.client._server_nonce)
        self._renewal = asyncio.create_task(self._keep_channel())
        await self._learn_limits()

    def _new_client(self) -> Client:
        endpoint = self._plc.endpoint
        path = self._plc.url.partition("://")[2].partition("/")
        client = Client(f"{endpoint.scheme}://{endpoint}{path[1]}{path[2]}", timeout=self._step_s)
        client.name = client.description = "Orepilot"
        client.application_uri = client.product_uri = "urn:orepilot"
        client.session_timeout = int(1000 * self._timeout_s)
        client.secure_channel_timeout = int(1000 * CHANNEL_LIFETIME_S)
        return client

    async def _say_hello(self) -> None:
        async with asyncio.timeout(self._plc.reply_timeout_s):
            await self.client.connect_socket()
        async with asyncio.timeout(self._plc.reply_timeout_s):
            await self.client.send_hello()

    async def _secure_channel(self, endpoint: ua.EndpointDescription) -> None:
        await self.client.close_secure_channel()
        self.client.disconnect_socket()
        self.client = self._new_client()
        self._security.apply(self.client, endpoint)
        await self._say_hello()
        try:
            await self.client.open_secure_channel()
        except (ConnectionError, AssertionError):
            # Some servers just hang up. Others send a fault, which trips an assertion in the library.
            doubt = (
                "the PLC turned the secure channel down; check that it trusts the controller's certificate"
            )
            raise LinkError(f"{self._plc.endpoint}: {doubt}") from None

    async def _adopt(self, orphan: Ticket, endpoint: ua.EndpointDescription) -> None:
        self.client.uaclient.session.restore_authentication_token(orphan.token)
        self.client._server_nonce = orphan.nonce
        self.client._policy_ids = endpoint.UserIdentityTokens
        await self._security.log_in(self.client)

    async def _keep_channel(self) -> None:
        """If a renewal fails, the connection ends, and so the next call reports it."""
        try:
            with suppress(ua.UaError, OSError, AssertionError):
                while True:
                    await asyncio.sleep(max(0.75 * self.client.secure_channel_timeout / 1000, 0.1))
                    await self.client.open_secure_channel(renew=True)
                    self.client.uaclient.revolve_security_token()
        finally:
            self.client.disconnect_socket()

    async def _learn_limits(self) -> None:
        for service, node in (
            ("read", ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead),
            ("write", ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite),
        ):
            [limit] = await self.read([ua.NodeId(node)])
            stated = limit.Value.Value if limit.Value else None
            self._limits[service] = max(stated, 0) if isinstance(stated, int) else 0

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        def request(part: Sequence[ua.NodeId]) -> Any:
            wanted = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in part]
            fresh = ua.ReadParameters(
                MaxAge=0, TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=wanted
            )
            return self.client.uaclient.read(fresh)

        return await self._in_parts("read", request, nodes)

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        def request(part: Sequence[tuple[ua.NodeId, ua.Variant]]) -> Any:
            # The value alone: many PLCs refuse a write that carries a status or a timestamp.
            bare = [
                ua.WriteValue(NodeId=node, AttributeId=ua.AttributeIds.Value, Value=ua.DataValue(value, None))
                for node, value in part
            ]
            return self.client.uaclient.write(ua.WriteParameters(NodesToWrite=bare))

        return await self._in_parts("write", request, values)

    async def _in_parts(
        self,
        service: str,
        request: Callable[[Sequence[Item]], Awaitable[list[Result]]],
        items: Sequence[Item],
    ) -> list[Result]:
        """Keep to the server's limit on nodes in one request, also one that it does not state."""
        results: list[Result] = []
        while len(results) < len(items):
            part = items[len(results) :][: self._limits[service] or None]
            try:
                async with asyncio.timeout(self._plc.reply_timeout_s):
                    answers = await request(part)
            except uaerrors.BadTooManyOperations:
                if len(part) == 1:
                    raise
                self._limits[service] = len(part) // 2
                continue
            if len(answers) != len(part):
                raise ua.UaError(f"{len(answers)} results came for {len(part)} nodes")
            results += answers
        return results

    async def close(self, grace_s: float) -> None:
        try:
            # A link that is already broken cannot be closed cleanly. The server's timeout frees its slot.
            with suppress(Exception):
                if self.is_open:
                    async with asyncio.timeout(grace_s):
                        await self.client.uaclient.close_session(True)
                        self.ticket = None
                        await self.client.close_secure_channel()
        finally:
            if self._renewal:
                self._renewal.cancel()
            self.client.disconnect_socket()
