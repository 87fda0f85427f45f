import pytest

from formats.errors import InputError
from planners.pit import verify
from tests.planners.pit.pits import load

# A section: four blocks on top, and two of ore under the middle ones.
BLOCKS = [(x, 0, 0, 1000, 0) for x in (0, 10, 20, 30)] + [(10, 0, -10, 1000, 1.0), (20, 0, -10, 2000, 0.5)]
SCHEDULE = "x,y,z,period\n0,0,0,1\n10,0,0,1\n20,0,0,1\n10,0,-10,2\n30,0,0,3\n20,0,-10,3\n"
CRUSHER = "period,level,x,y\n1,1,0,0\n2,2,10,0\n3,2,10,0\n"
# Waste costs 2 and ore 10; metal earns 40 a tonne of ore for each per cent; haulage is along, up and belt.
NPV = (
    -1000 * (3 * 2 + 0.3 + 3 * 0.5) / 1.1
    - 2000 / 1.1
    + 1000 * (40 - 10 - 1) / 1.1**2
    + (2000 * (20 - 10 - 0.1 - 1) - 1000 * (2 + 0.2 + 2 + 1)) / 1.1**3
)


@pytest.fixture
def judge(tmp_path):
    def judge(schedule=SCHEDULE, crusher=CRUSHER, changes=None):
        (tmp_path / "schedule.csv").write_text(schedule)
        (tmp_path / "crusher.csv").write_text(crusher)
        return verify.judge(*load(tmp_path, BLOCKS, changes), verify.read_plan(tmp_path))

    return judge


def test_the_npv_is_that_worked_out_by_hand(judge):
    assert judge() == ([], pytest.approx(NPV))


def test_prices_by_period_and_priced_shortfalls(judge):
    changes = {
        "economics.price_per_t": [1, 6000, 5000],
        "limits.processing_t": [1500, 9000],
        "shortfall.processing_per_t": 2,
    }
    assert judge(changes=changes).objective == pytest.approx(NPV + (8000 - 1000) / 1.1**2 - 3000 / 1.1)


def test_a_plan_saved_by_a_spreadsheet_is_the_same_plan(judge):
    head, *rows = SCHEDULE.replace(",", ",0;").replace("x,0;y,0;z,0;", "X;Y;Z;").splitlines()
    assert judge("\r\n".join(["My plan", head, *rows[::-1], ";;;"])).objective == pytest.approx(NPV)


@pytest.mark.parametrize(
    ("old", "new", "rule"),
    [
        (
            "30,0,0,3\n",
            "",
            "block (20, 0, -10) breaks the slope rule: it undercuts (30, 0, 0), which is never mined",
        ),
        ("20,0,0,1", "20,0,0,3", "it undercuts (20, 0, 0), which is mined in period 3"),
        ("20,0,-10,3", "20,0,-10,4", "block (20, 0, -10): period 4 is outside the case's periods, 1 to 3"),
        ("20,0,-10,3", "24,0,-10,3", "block (24, 0, -10): the model has no rock there"),
        ("20,0,-10,3", "0,0,-10,3", "block (0, 0, -10): the model has no rock there"),
        ("20,0,-10,3", "30,0,0,3", "block (30, 0, 0): 2 rows; a block is mined only once"),
        ("10,0,-10,2", "10,0,-10,3", "period 2: the crusher stands in unmined rock on level 2"),
        ("3,2,10,0", "3,1,0,0", "period 3: the crusher moves up from level 2 to level 1"),
        ("3,2,10,0", "3,2,20,0", "period 3: the crusher moves along level 2"),
        ("3,2,10,0", "3,3,10,0", "period 3: the crusher is on level 3, where the model has no rock"),
        ("3,2,10,0\n", "", "period 3: crusher.csv has no rows"),
    ],
)
def test_an_edit_that_breaks_a_rule_is_named(judge, old, new, rule):
    broken, value = judge(SCHEDULE.replace(old, new), CRUSHER.replace(old, new))
    assert value is None
    assert [rule in line for line in broken] == [True]


def test_every_broken_limit_is_named(judge):
    changes = {
        "limits.mining_t": [[0, 2500], [1500, 9000], [0, 9000]],
        "limits.processing_t": [0, 1999],
        "limits.grade_pct": [0.6, 0.9],
        "crusher.min_stay_periods": 2,
        "conveyor.ruled_out_deg": [[260, 10]],
    }
    assert judge(
        crusher=CRUSHER.replace("y\n", "y,angle_deg\n").replace("0\n", "0,270\n"), changes=changes
    ).broken == [
        "the crusher's conveyor line, at 270 degrees, is in a sector that is ruled out",
        "period 1: the crusher's stay on level 1 is too short: 1 of the 2 periods of min_stay_periods",
        "period 1: mining 3,000 t is over the most of mining_t, 2,500",
        "period 2: mining 1,000 t is under the least of mining_t, 1,500",
        "period 2: a feed grade of 1% is over the most of grade_pct, 0.9",
        "period 3: processing 2,000 t is over the most of processing_t, 1,999",
        "period 3: a feed grade of 0.5% is under the least of grade_pct, 0.6",
    ]


def test_an_empty_schedule_leaves_the_crusher_in_rock(judge):
    assert len(judge("x,y,z,period\n").broken) == 3


def test_a_cell_that_is_no_number_is_bad_input(judge):
    with pytest.raises(InputError, match=r"schedule\.csv: row 3: period should be a whole number"):
        judge(SCHEDULE.replace("10,0,0,1", "10,0,0,1.5"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits.mining_t": [9, 3]}, "limits.mining_t: should be a least and then a most, not 9 and 3"),
        ({"limits.mining_t": [[0, 1], [0, -1], [0, 1]]}, r"limits.mining_t\[2\]\[2\]: should be greater"),
        ({"limits.mining_t": [[0, 1], [0, 1]]}, "limits.mining_t: has 2 entries"),
        ({"limits.mining_t": 5}, "limits.mining_t: should be a list"),
        ({"economics.price_per_t": "high"}, "economics.price_per_t: should be a valid number"),
        ({"economics.price_per_t": []}, "economics.price_per_t: has 0 entries"),
        ({"economics.recovery": 90}, "economics.recovery: should be less than or equal to 1"),
        ({"crusher.min_stay_periods": 4}, "at most the 3 periods"),
        ({"conveyor.angles_deg": [0, 360]}, "has the line at 0 degrees twice"),
        ({"conveyor.ruled_out_deg": [[0, 360]]}, "rules out every line"),
        ({"blocks": "lost.csv"}, "lost.csv: cannot be read"),
    ],
)
def test_a_mistake_in_the_case_is_named_by_its_key(judge, changes, message):
    with pytest.raises(InputError, match=message):
        judge(changes=changes)
