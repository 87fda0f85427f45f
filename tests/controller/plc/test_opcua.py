import math

import pytest
from asyncua import Client, ua

from controller.faults import Fault
from controller.plc import open_link
from controller.plc.link import Outputs
from tests.controller.plc.rig import LEVELS, eventually, failure, rig


def node(name):
    return f"nsu=urn:example:plc;s={name}"


async def test_the_library_s_usual_write_would_be_refused_where_the_link_s_is_taken(tmp_path):
    async with rig(tmp_path, "opcua") as r:
        async with Client(r.plant.plc.url, timeout=20) as client:
            command = client.get_node("ns=2;s=Tripper.Command")
            with pytest.raises(ua.uaerrors.BadWriteNotSupported):
                await command.write_value(1, ua.VariantType.Int16)
            with pytest.raises(ua.uaerrors.BadTypeMismatch):
                await command.write_value(ua.DataValue(ua.Variant(1), None))
        await r.link.write(Outputs(1, True))
    assert r.plc.output("command") == 1


@pytest.mark.parametrize(
    ("number", "flag", "counter", "highest"),
    [
        ("float32", "int16", "float32", 2**24),
        ("int8", "uint8", "int16", 32_767),
        ("int64", "float64", "uint64", 2**53),
        ("int32", "bool", "bool", 1),
    ],
)
async def test_each_node_gets_its_own_type(tmp_path, number, flag, counter, highest):
    types = {"command": number, "target_bin": number, "active": flag, "permit": flag, "heartbeat": counter}
    async with rig(tmp_path, "opcua", node_types=types) as r:
        assert r.link.heartbeat_max == highest
        await r.link.write(Outputs(-1, True, 3, heartbeat=highest))
        inputs = await r.link.read()
    assert [write.value for write in r.plc.writes] == [-1, 3, 1, highest]
    assert (inputs.permit, inputs.heartbeat) == (1, highest)


async def test_an_unsigned_command_is_refused_before_any_write(tmp_path):
    async with rig(tmp_path, "opcua", node_types={"command": "uint16"}, connect=False) as r:
        assert "cannot hold -1" in (await failure(r.link.connect())).detail


@pytest.mark.parametrize(
    "levels",
    [
        node("Levels"),
        {"address": node("Levels"), "first_index": 1},
        node("LT{bin:03}.PV"),
        node("Level[{bin-1}]"),
        "ns=3;i={bin+1000}",
        [node(f"Bin {chr(65 + index)}; level") for index in range(16)],
    ],
)
async def test_levels_as_an_array_a_pattern_or_a_list(tmp_path, levels):
    async with rig(tmp_path, "opcua", tags={"levels": levels}) as r:
        assert (await r.link.read()).levels_pct == pytest.approx(LEVELS)


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ({"levels": node("Levels")}, "17 elements for 16 bins"),
        ({"levels": {"address": node("Levels"), "first_index": 2}}, "only 17 elements"),
        ({"feed": None, "levels": node("Belt.Rate")}, "is a single value"),
        ({"feeders": None, "feed": node("Silo.FeederRates")}, "is an array"),
        ({"feed": node("Belt.Rat")}, "no such node"),
        ({"feed": "nsu=urn:example:pcl;s=Belt.Rate"}, "did you mean urn:example:plc?"),
        ({"feed": "ns=0;i=85"}, "not a variable"),
        ({"feed": "ns=0;i=2261"}, "is a String"),
    ],
)
async def test_a_node_of_the_wrong_shape_or_name_is_a_wrong_tag_map(tmp_path, tags, words):
    served = {"levels": {"address": node("Levels"), "first_index": 1}}
    async with rig(tmp_path, "opcua", tags=served, believed={"tags": tags}, connect=False) as r:
        alarm = await failure(r.link.connect())
    assert alarm.fault is Fault.WRONG_TAG_MAP
    assert words in alarm.detail


async def test_namespaces_are_looked_up_again_after_a_restart(tmp_path):
    async with rig(tmp_path, "opcua") as r:
        before = r.link.namespaces.index("urn:example:plc")
        await r.plc.restart()
        await failure(r.link.read())
        await r.link.connect()
        assert r.link.namespaces.index("urn:example:plc") != before
        assert (await r.link.read()).levels_pct == pytest.approx(LEVELS)


@pytest.mark.parametrize("accept_uncertain", [False, True])
async def test_quality_is_judged_by_severity_for_each_tag(tmp_path, accept_uncertain):
    usable = {
        "GoodLocalOverride": True,
        "GoodClamped": True,
        "UncertainSensorNotAccurate": accept_uncertain,
        "UncertainLastUsableValue": False,
        "BadSensorFailure": False,
        "Good": True,
    }
    async with rig(tmp_path, "opcua", accept_uncertain=accept_uncertain) as r:
        r.faults.status = {f"levels[{bin}]": status for bin, status in enumerate(usable, 1)}
        r.faults.status["permit"] = "BadNoCommunication"
        inputs = await r.link.read()
        held = (await r.link.sample(r.link.points))[4]
    assert held.raw == pytest.approx(LEVELS[4]), "the failed sensor does keep its value"
    assert [not math.isnan(level) for level in inputs.levels_pct[:6]] == list(usable.values())
    assert math.isnan(inputs.permit)


@pytest.mark.parametrize("states_limits", [True, False])
@pytest.mark.parametrize("max_nodes", [1, 5])
async def test_requests_keep_to_the_server_s_limit(tmp_path, max_nodes, states_limits):
    async with rig(tmp_path, "opcua", connect=False) as r:
        r.faults.max_nodes, r.faults.states_limits = max_nodes, states_limits
        await r.link.connect()
        await r.link.write(Outputs(1, True, 2, heartbeat=5))
        inputs = await r.link.read()
    assert (*inputs.levels_pct, inputs.heartbeat) == pytest.approx((*LEVELS, 5))


async def test_one_short_session_is_held_and_then_closed(tmp_path):
    async with rig(tmp_path, "opcua") as r:
        for _ in range(3):
            await r.link.connect()
        assert [session.session_timeout for session in r.plc.server.sessions] == [10]
        await r.link.close()
        assert not r.plc.server.sessions


async def test_a_session_that_was_cut_off_is_taken_up_again_if_it_holds_the_last_slot(tmp_path):
    async with rig(tmp_path, "opcua", proxied=True) as r:
        r.faults.max_sessions = 1
        for heartbeat in (1, 2):
            r.proxy.cut()
            await failure(r.link.read())
            assert len(r.plc.server.sessions) == 1
            await r.link.connect()
            await r.link.write(Outputs(0, True, heartbeat=heartbeat))
        assert "no session free" in (await failure(open_link(r.plant).connect())).detail
        await r.link.close()
        await eventually(lambda: not r.plc.server.sessions)
    assert r.plc.output("heartbeat") == 2
