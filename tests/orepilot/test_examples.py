import re
import tomllib

import pytest

from formats.errors import InputError
from formats.plant import Plant, load_plant
from orepilot.examples import write_plant


def test_the_example_loads_and_may_be_written_twice(tmp_path):
    path = write_plant(tmp_path / "new" / "folder")
    assert load_plant(path).silo.bins == 16
    assert write_plant(path.parent) == path


def test_an_edited_file_is_not_overwritten(tmp_path):
    (tmp_path / "plant.toml").write_text("mine")
    with pytest.raises(InputError, match="is there already"):
        write_plant(tmp_path)
    assert (tmp_path / "plant.toml").read_text() == "mine"


def test_a_file_in_the_folders_place_is_bad_input(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="cannot be written"):
        write_plant(tmp_path / "taken")


def test_all_that_is_commented_out_works_when_put_in(tmp_path):
    text = re.sub(r"(?m)^# (\w+ = |\[plc)", r"\1", write_plant(tmp_path).read_text())
    process, opcua, modbus = re.split(r"(?m)^(?=\[plc\])", text)
    secure = Plant.model_validate(tomllib.loads(process + re.sub(r'security = "none".*', "", opcua)))
    assert secure.plc.is_secure
    assert Plant.model_validate(tomllib.loads(process + modbus)).plc.protocol == "Modbus TCP"
