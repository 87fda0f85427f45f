"""The link to the PLC."""

from controller.plc.base import TagLink
from formats.errors import InputError
from formats.plant import Plant


def open_link(plant: Plant) -> TagLink:
    """A link that is not connected yet. A bad secret or certificate file is an InputError."""
    if plant.plc is None:
        raise InputError("plc", "the plant file has no [plc] table, so there is no PLC to talk to")
    if plant.plc.is_opcua:
        from controller.plc.opcua.link import OpcUaLink

        return OpcUaLink(plant.plc, plant.silo.bins, plant.cycle_s)
    from controller.plc.modbus.link import ModbusLink

    return ModbusLink(plant.plc, plant.silo.bins)
