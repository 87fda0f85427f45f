import codecs

import pytest

from formats.errors import InputError
from formats.plant import load_plant
from tests.plants import SAMPLES, write_plant

SAMPLE = (SAMPLES / "modbus.toml").read_text().replace("screening silo", "Aufgabe Süd")


def mistakes(path):
    with pytest.raises(InputError) as raised:
        load_plant(path)
    assert all(line.startswith(f"{path}: ") for line in raised.value.mistakes)
    return [line.removeprefix(f"{path}: ") for line in raised.value.mistakes]


@pytest.mark.parametrize(
    ("overrides", "mistake"),
    [
        ({"car": {"speed_m_s": None, "sped_m_s": 0.3}}, "car.sped_m_s: unknown key; did you mean speed_m_s?"),
        ({"car": {"speed_m_s": None, "speed": 0.3}}, "car.speed: unknown key; did you mean speed_m_s?"),
        ({"car": {"delay_s": 3}}, "car.delay_s: unknown key; it belongs under [feed]"),
        ({"silo": {"cycle_s": 3}}, "silo.cycle_s: unknown key; it belongs at the top, before any table"),
        ({"feed": None}, "feed: is missing"),
        ({"silo": {"bins": 65}}, "silo.bins: should be less than or equal to 64, not 65"),
        ({"silo": {"bins": True}}, "silo.bins: should be a valid integer, not true"),
        ({"car": {"speed_m_s": "0.3"}}, "car.speed_m_s: should be a valid number, not '0.3'"),
        ({"silo": {"capacity_t": [400, 400]}}, "silo.capacity_t: has 2 values for 16 bins"),
        ({"silo": {"capacity_t": [400] * 15 + [-4]}}, "silo.capacity_t[16]: should be greater than"),
        ({"silo": {"band_pct": [80, 30]}}, "silo.band_pct: should be [low, high]"),
        ({"silo": {"low_stop_pct": 40}}, "silo.low_stop_pct: 40 should not be above the bottom of band_pct"),
        ({"silo": {"high_trip_pct": 70}}, "silo.high_trip_pct: 70 should not be below the top of band_pct"),
        ({"car": {"chute_width_m": 13}}, "car.chute_width_m: may be at most twice"),
        (
            {"control": {"solver": "simplex"}},
            "control.solver: should be 'dp', 'milp' or 'rule', not 'simplex'",
        ),
    ],
)
def test_one_mistake_gets_one_line(tmp_path, overrides, mistake):
    [line] = mistakes(write_plant(tmp_path, **overrides))
    assert line.startswith(mistake)


def test_every_mistake_is_named_at_once(tmp_path):
    path = write_plant(tmp_path, cycle_s=0, car={"speed_m_s": -1}, feed={"nominal_tph": None})
    assert [line.split(":")[0] for line in mistakes(path)] == ["cycle_s", "car.speed_m_s", "feed.nominal_tph"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.3", "0,3", "write decimals with a point"),
        ('"Aufgabe Süd"', "\u201csilo\u201d", "use straight quotes"),
        ("0.3", "nan", "should be a finite number"),
        ("0.3", "[" * 5000, "not valid TOML"),
        ("[car]", '[car]\n"a\\u001b[2J\\nb" = 1', "a\\x1b[2J"),
        ("[car]", "#" * 1_000_000, "larger than the limit of 1 MB"),
    ],
    ids=range(6),
)
def test_text_that_is_not_a_plant_file(tmp_path, old, new, words):
    path = tmp_path / "plant.toml"
    path.write_text(SAMPLE.replace(old, new), encoding="utf-8")
    [line] = mistakes(path)
    assert words in line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "plant.toml"
    path.write_text(SAMPLE, encoding="utf-8")
    clean = load_plant(path)
    path.write_bytes(codecs.encode(SAMPLE.replace("\n", line_end), encoding))
    assert load_plant(path) == clean


def test_a_missing_file_or_a_binary_one_is_said_plainly(tmp_path):
    path = tmp_path / "plant.toml"
    assert mistakes(path) == ["cannot be read: No such file or directory"]
    path.write_bytes(b"PK\x03\x04\x00\x00\x81")
    assert mistakes(path) == ["is not text that can be read; save it as UTF-8"]
