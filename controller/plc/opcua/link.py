"""The handshake's tags as OPC UA nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from urllib.parse import unquote

from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.ua import uaerrors

from controller.plc.base import CONNECT_TIMEOUT_S, TagLink, refused, silence
from controller.plc.opcua.browse import variable_names
from controller.plc.opcua.security import Security
from controller.plc.opcua.session import Session, Ticket
from controller.plc.samples import Sample
from formats.plant.datatypes import DATA_TYPES, DataType
from formats.plant.nodes import Node
from formats.plant.plc import Plc
from formats.plant.points import Point, misfit
from formats.toml import suggestion

_TYPES = {ua.VariantType[data_type.opcua_name]: data_type for data_type in DATA_TYPES.values()}
_GOOD, _UNCERTAIN = 0, 1
_HELD = (ua.StatusCodes.UncertainLastUsableValue, ua.StatusCodes.UncertainNoCommunicationLastUsableValue)
_ABSENT = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)
_NOT_TRUSTED = "the PLC does not accept the controller's certificate; add it to the PLC's trusted clients"
_NO_LOGIN = "the PLC refuses the login; check user and password, or user_certificate"
_ADVICE = {
    "BadSecurityChecksFailed": _NOT_TRUSTED,
    "BadCertificateUntrusted": _NOT_TRUSTED,
    "BadCertificateInvalid": _NOT_TRUSTED,
    "BadCertificateUriInvalid": "the PLC expects another application URI in the controller's certificate",
    "BadCertificateTimeInvalid": "by the PLC's clock, the controller's certificate is out of date",
    "BadUserAccessDenied": _NO_LOGIN,
    "BadIdentityTokenRejected": _NO_LOGIN,
    "BadIdentityTokenInvalid": _NO_LOGIN,
    "BadTooManySessions": "the PLC has no session free; close another client",
    "BadSessionIdInvalid": "the PLC has ended the session",
}


@dataclass(frozen=True)
class Variable:
    """What the server says of one node."""

    id: ua.NodeId
    type: DataType | None
    writable: bool | None


class OpcUaLink(TagLink):
    def __init__(self, plc: Plc, bins: int, cycle_s: float) -> None:
        super().__init__(plc, bins)
        silence("asyncua")
        self._security = Security(plc)
        # Short, because a session that is cut off holds one of the PLC's few slots until it times out.
        self._session_timeout_s = max(10.0, 3 * cycle_s)
        self._session: Session | None = None
        self._orphan: Ticket | None = None
        self._names: list[str] | None = None
        self._variables: dict[Point[Node], Variable] = {}

    @property
    def certificate_expiry(self) -> dict[str, datetime]:
        return self._security.expiry

    def writable(self, point: Point[Node]) -> bool | None:
        return self._variables[point].writable if point in self._variables else None

    async def browse(self) -> list[str]:
        if self._names is None:
            async with self._call(CONNECT_TIMEOUT_S):
                self._names = await variable_names(self._wire.client)
        return self._names

    @property
    def _is_open(self) -> bool:
        return self._session is not None and self._session.is_open

    @property
    def _wire(self) -> Session:
        if self._session is None:
            raise ConnectionError
        return self._session

    async def _open(self) -> None:
        self._session = Session(self.plc, self._security, self._session_timeout_s)
        await self._session.open(self._orphan)
        self._orphan = None
        [namespaces] = await self._session.read([ua.NodeId(ua.ObjectIds.Server_NamespaceArray)])
        self.namespaces = [unquote(uri or "") for uri in _content(namespaces) or []]
        await self._learn_variables()

    async def _close(self, grace_s: float) -> None:
        session, self._session = self._session, None
        if session is not None:
            await session.close(grace_s)
            self._orphan = session.ticket or self._orphan

    def _refuses_login(self, error: Exception) -> bool:
        return isinstance(error, ua.UaStatusCodeError) and _ADVICE.get(_status_name(error.code)) == _NO_LOGIN

    def _explain(self, error: Exception) -> str:
        if isinstance(error, ua.UaStatusCodeError):
            name = _status_name(error.code)
            return f"{_ADVICE[name]} ({name})" if name in _ADVICE else f"the PLC answered {name}"
        return str(error)[:200] if isinstance(error, ua.UaError) else super()._explain(error)

    def _node_ids(self, points: Sequence[Point[Node]]) -> dict[Point[Node], ua.NodeId]:
        """For those whose namespace the server has."""
        ids = {}
        for point in points:
            identifier, namespace = point.place.identifier, point.place.namespace
            if isinstance(namespace, int):
                ids[point] = ua.NodeId(identifier, namespace)
            elif namespace in self.namespaces:
                ids[point] = ua.NodeId(identifier, self.namespaces.index(namespace))
        return ids

    async def _learn_variables(self) -> None:
        ids = self._node_ids(self.points)
        nodes = list(dict.fromkeys(ids.values()))
        access = dict(zip(nodes, await self._wire.read(nodes, ua.AttributeIds.UserAccessLevel), strict=True))
        self._variables = {}
        for point, node in ids.items():
            level = _content(access[node])
            writable = bool(level >> ua.AccessLevel.CurrentWrite & 1) if isinstance(level, int) else None
            data_type = await self._type_to_write(point, node) if point.tag.output else None
            self._variables[point] = Variable(node, data_type, writable)

    async def _type_to_write(self, point: Point[Node], node: ua.NodeId) -> DataType | None:
        """That of the value held. A node that was never written has none, so then its declared type."""
        [held] = await self._wire.read([node])
        if held.Value is not None and held.Value.VariantType is not ua.VariantType.Null:
            return _TYPES.get(held.Value.VariantType)
        declared = _content((await self._wire.read([node], ua.AttributeIds.DataType))[0])
        if declared is not None and not declared.is_null():
            encoding = await data_type_to_variant_type(self._wire.client.get_node(declared))
            if encoding is not ua.VariantType.Variant:
                return _TYPES.get(encoding)
        return DATA_TYPES[point.tag.usual_type]  # the node takes any type

    async def _sample(self, points: Sequence[Point[Node]]) -> list[Sample]:
        ids = self._node_ids(points)
        nodes = list(dict.fromkeys(ids.values()))
        values = dict(zip(nodes, await self._wire.read(nodes), strict=True))
        return [
            self._judge(point, values[ids[point]]) if point in ids else self._homeless(point)
            for point in points
        ]

    def _homeless(self, point: Point[Node]) -> Sample:
        uri = str(point.place.namespace)
        hint = suggestion(uri, self.namespaces) or f"; it has {', '.join(self.namespaces[1:12])}"
        return Sample(point, status="no namespace", mistake=f"the server has no namespace {uri}{hint}")

    def _judge(self, point: Point[Node], value: ua.DataValue) -> Sample:
        code = value.StatusCode.value if value.StatusCode else 0
        status = None if self._is_usable(code) else _status_name(code)
        if code & 0xFFFF0000 in _ABSENT:
            return Sample(point, status=status, mistake="the server has no such node")
        if code & 0xFFFF0000 == ua.StatusCodes.BadAttributeIdInvalid:
            return Sample(point, status=status, mistake="this node is not a variable")
        if (content := _content(value)) is None:
            data_type = self._variables[point].type if point in self._variables else None
            mistake = _type_mistake(point, data_type, "of an unknown type") if point.tag.output else None
            return Sample(point, None, data_type, status, mistake)
        data_type = _TYPES.get(value.Value.VariantType)
        found = f"a {value.Value.VariantType.name}"
        if mistake := _type_mistake(point, data_type, found) or _shape_mistake(point.place, content):
            # Some servers put a placeholder of any type under a bad status.
            return Sample(point, None, data_type, status, None if status else mistake)
        raw = content if point.place.element is None else content[point.place.element]
        return Sample(point, raw, data_type, status)

    def _is_usable(self, code: int) -> bool:
        """Only the two severity bits judge a value; good ones may carry any sub-status."""
        severity = code >> 30
        if severity == _UNCERTAIN:
            return self.plc.accept_uncertain and code & 0xFFFF0000 not in _HELD
        return severity == _GOOD

    async def _write(self, values: dict[Point[Node], int]) -> None:
        # A server may apply the parts of one request in any order, and refuse some but take others.
        heartbeat = self._outputs["heartbeat"]
        await self._write_together(
            {point: value for point, value in values.items() if point is not heartbeat}
        )
        if heartbeat in values:
            await self._write_together({heartbeat: values[heartbeat]})

    async def _write_together(self, values: dict[Point[Node], int]) -> None:
        try:
            results = await self._wire.write([self._typed(point, value) for point, value in values.items()])
        except (
            uaerrors.BadUserAccessDenied,
            uaerrors.BadNotWritable,
            uaerrors.BadWriteNotSupported,
        ) as error:
            results = [ua.StatusCode(error.code)] * len(values)
        reasons = {
            point.name: _status_name(result.value)
            for point, result in zip(values, results, strict=True)
            if result.value >> 30 != _GOOD
        }
        if "BadTypeMismatch" in reasons.values():
            await self._learn_variables()  # a program download may change a type under a live session
        if reasons:
            raise refused(reasons)

    def _typed(self, point: Point[Node], value: int) -> tuple[ua.NodeId, ua.Variant]:
        variable = self._variables[point]
        data_type = variable.type or DATA_TYPES[point.tag.usual_type]
        return variable.id, ua.Variant(data_type.cast(value), ua.VariantType[data_type.opcua_name])


def _content(value: ua.DataValue) -> Any:
    return None if value.Value is None else value.Value.Value


def _status_name(code: int) -> str:
    name: str = ua.StatusCode(code & 0xFFFF0000).name
    return name


def _type_mistake(point: Point[Node], data_type: DataType | None, found: str) -> str | None:
    return misfit(point.name, data_type) if data_type else f"this node is {found}, not a number or a flag"


def _shape_mistake(node: Node, content: Any) -> str | None:
    if not isinstance(content, list):
        is_array = node.element is not None
        return (
            "this node is a single value; for a node for each bin, put {bin} in its name"
            if is_array
            else None
        )
    if node.element is None:
        return "this node is an array, not a single value"
    if content and isinstance(content[0], list):
        return "this array has more than one dimension"
    if node.element >= len(content) or len(content) < (node.length or 0):
        return f"this array has only {len(content)} elements"
    if node.length and len(content) > node.length:
        return (
            f"this array has {len(content)} elements for {node.length} bins; set first_index to place bin 1"
        )
    return None
