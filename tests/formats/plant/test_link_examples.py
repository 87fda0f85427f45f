import re
import tomllib
from pathlib import Path

from tests.plants import make_plant

PAGE = Path(__file__).parents[3] / "docs" / "plc-link.md"


def test_the_manual_s_examples_load(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    secure, modbus = (tomllib.loads(block)["plc"] for block in blocks)
    assert make_plant(tmp_path, "opcua", plc=secure).plc.is_secure

    left_out = dict.fromkeys(["feed", "feeders", "target_bin"])
    points = make_plant(tmp_path, "modbus", plc={"tags": left_out | modbus["tags"]}).plc.points(16)
    assert {point.label: str(point.place) for point in points}["available[16]"] == "input:103.15"
