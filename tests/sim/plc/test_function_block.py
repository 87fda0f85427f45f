"""The Structured Text that goes into the real PLC, and the soft PLC's program, are the same logic."""

import random
from pathlib import Path

import lark
import pytest

from sim.plc.program import PlcProgram
from tests.sim.plc.structured_text import FunctionBlock, parse

SOURCE = (Path(__file__).parents[3] / "deploy" / "plc" / "FB_Orepilot.st").read_text(encoding="ascii")


def test_the_syntax_check_can_fail():
    with pytest.raises(lark.UnexpectedInput):
        parse(SOURCE.replace("END_IF;", "", 1))


def test_the_block_and_the_soft_plc_agree_scan_for_scan():
    tree, rng, seen = parse(SOURCE), random.Random(1), set()
    for _ in range(40):
        block, program = FunctionBlock(tree), PlcProgram(watchdog_s=5)
        block.variables["PlcHeartbeat"] = program.plc_heartbeat = 65_500
        now_s, heartbeat, beat_chance = 0.0, rng.choice([0, 9, 65_530]), rng.choice([0.02, 0.1, 0.9])
        for _ in range(150):
            now_s += (elapsed_s := rng.choice([0.125, 0.5, 1.0]))
            heartbeat = (heartbeat + (rng.random() < beat_chance)) % 65_536
            inputs = {name: rng.random() < 0.9 for name in ("enable", "permit", "active")}
            inputs |= {name: rng.random() < 0.15 for name in ("at_left_end", "at_right_end")}
            inputs |= {"command": rng.choice([-2, -1, -1, 0, 1, 1, 2]), "heartbeat": heartbeat}

            drive = program.scan(elapsed_s, **inputs)
            held = block.scan(
                now_s, **{name.title().replace("_", ""): value for name, value in inputs.items()}
            )

            assert (held["GoLeft"], held["GoRight"], held["Remote"]) == (drive < 0, drive > 0, program.remote)
            assert held["PlcHeartbeat"] == program.plc_heartbeat % 65_536
            seen.add((program.remote, drive))
    assert len(seen) == 6
