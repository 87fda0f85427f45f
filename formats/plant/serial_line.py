"""A plant file's serial settings, as the serial library takes them."""

from pathlib import Path
from typing import Any

from formats.plant.plc import Plc


def line_settings(plc: Plc, device: str) -> dict[str, Any]:
    # A pseudo-terminal carries whole bytes, and Linux refuses to give it a parity.
    is_virtual = Path(device).resolve().parent == Path("/dev/pts")
    parity = "N" if is_virtual else plc.parity[0].upper()
    return {"port": device, "baudrate": plc.baud, "parity": parity, "stopbits": plc.stop_bits}
