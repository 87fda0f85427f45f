import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from formats.plant.datatypes import DATA_TYPES
from formats.plant.registers import registers
from formats.plant.tags import Source

ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"]


def place(address="holding:0", order="ABCD", **source):
    return registers(Source(address=address, **source), 1, order)[0]


@pytest.mark.parametrize(
    ("type_name", "value", "order", "words"),
    [
        # 123456.0 is 0x47F12000 in IEEE 754.
        ("float32", 123456.0, "ABCD", [0x47F1, 0x2000]),
        ("float32", 123456.0, "CDAB", [0x2000, 0x47F1]),
        ("float32", 123456.0, "BADC", [0xF147, 0x0020]),
        ("float32", 123456.0, "DCBA", [0x0020, 0xF147]),
        ("int32", -2, "CDAB", [0xFFFE, 0xFFFF]),
        ("uint64", 0x0102030405060708, "CDAB", [0x0708, 0x0506, 0x0304, 0x0102]),
        ("float64", 1.0, "DCBA", [0, 0, 0, 0xF03F]),
        ("int16", -2, "DCBA", [0xFFFE]),
    ],
)
def test_values_lie_in_registers_as_manuals_show_them(type_name, value, order, words):
    register = place(type=type_name, order=order)
    assert register.encode(value) == words
    assert register.decode(words) == value


def test_only_a_tag_s_own_order_swaps_one_register():
    assert place(type="uint16", byte_order="BADC").decode([0x0102]) == 0x0201


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sampled_from(list(DATA_TYPES)[3:]), st.sampled_from(ORDERS), st.data())
def test_every_whole_number_in_range_survives(type_name, order, data):
    register = place(type=type_name, byte_order=order)
    value = data.draw(st.integers(register.type.lowest, register.type.highest))
    assert register.decode(register.encode(value)) == value


@pytest.mark.parametrize(
    ("wire", "manual", "type_name"),
    [
        ("coil:0", "00001", None),
        ("discrete:9", "10010", None),
        ("input:9998", "39999", "int16"),
        ("holding:9999", "410000", "int16"),
        ("holding:65535", "465536", "int16"),
        ("holding:102.15", "40103.15", None),
    ],
)
def test_the_two_notations(wire, manual, type_name):
    register = place(wire, type=type_name)
    assert register == place(manual, type=type_name)
    assert (str(register), register.in_manual) == (wire, manual)


def test_bits_run_on_into_the_next_word_unless_there_is_a_stride():
    def run(**source):
        return [str(register) for register in registers(Source(address="holding:7.15", **source), 2, "ABCD")]

    assert run() == ["holding:7.15", "holding:8.0"]
    assert run(stride=10) == ["holding:7.15", "holding:17.15"]
