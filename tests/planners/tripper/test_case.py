import pytest

from formats.errors import InputError
from planners.tripper.case import load_case
from planners.tripper.model import problem_of

TOML = {"levels": "[50, 60, 30]", "draw": "[1, 2, 3]", "feed": "6", "start": "2", "periods": "3"}
DATA = {"P": "set P := 1 2 3;", "e": "param e := 3;", "p": "param p := 2;", "q": "param q := 6;"}
DATA |= {"I": "param I := 1 50 2 60 3 30;", "Q": "param Q := 1 1 2 2 3 3;"}


def from_toml(tmp_path, name="case.toml", **changes):
    lines = (f"{key} = {value}\n" for key, value in (TOML | changes).items() if value)
    (tmp_path / name).write_text("".join(lines))
    return load_case(tmp_path / name)


def from_data(tmp_path, **changes):
    (tmp_path / "case.dat").write_text("\n".join((DATA | changes).values()))
    return load_case(tmp_path / "case.dat")


def test_both_formats_give_one_case_whatever_the_file_is_called(tmp_path):
    assert from_toml(tmp_path) == from_data(tmp_path) == from_toml(tmp_path, "case.toml.txt")


def test_rates_may_change_by_period_and_coefficients_scale_them(tmp_path):
    case = from_toml(
        tmp_path, feed="[6, 0, 9]", draw="[[1, 2, 3], [4, 5, 6], [0, 0, 0]]", coefficient="[1, 2, 1]"
    )
    problem = problem_of(case)
    assert problem.fill.tolist() == [[6, 12, 6], [0, 0, 0]]
    assert problem.draw.tolist() == [[1, 4, 3], [4, 10, 6]]
    rates = {"q": "param q default 0 := 1 6 3 9;", "Q": "param Q default 0 : 1 2 := 1 1 4 2 2 5 3 3 6;"}
    assert from_data(tmp_path, **rates, K="param K default 1 := 2 2;") == case


def test_the_last_period_needs_no_rates(tmp_path):
    assert problem_of(from_toml(tmp_path, feed="[6, 7]", draw="1")).fill[:, 0].tolist() == [6, 7]


@pytest.mark.parametrize(
    ("changes", "mistake"),
    [
        ({"feed": None}, "feed: is missing"),
        ({"feed": None, "fed": "6"}, "fed: unknown key; did you mean feed?"),
        ({"feed": "-6"}, "feed: should be greater than or equal to 0, not -6"),
        ({"feed": "nan"}, "feed: should be a finite number, not nan"),
        ({"feed": "[1, 2, 3, 4]"}, "feed: should have an entry for each of the 3 periods, not 4"),
        ({"draw": "true"}, "draw: should be a valid number, not true"),
        ({"draw": "[1, '2', 3]"}, "draw[2]: should be a valid number, not '2'"),
        ({"draw": "[1, 2]"}, "draw: should have a number for each of the 3 bins, not 2"),
        ({"draw": "[[1, 2, 3], [1, -2, 3]]"}, "draw[2][2]: should be greater than or equal to 0, not -2"),
        ({"draw": "[[1, 2, 3], [1, 2]]"}, "draw[2]: should have a number for each of the 3 bins, not 2"),
        ({"coefficient": "[]"}, "coefficient: should have a number for each of the 3 bins, not 0"),
        ({"levels": "[50, 160, 30]"}, "levels[2]: should lie between the limits, 0 and 100, not 160"),
        ({"levels": str([50] * 129)}, "levels: should have at most 128 items, not 129"),
        ({"periods": "2001"}, "periods: should be less than or equal to 2000, not 2001"),
        ({"start": "4"}, "start: should be one of the 3 bins, not 4"),
        ({"level_min": "100"}, "level_max: should be at least 0.01 above the lower limit, 100, not 100"),
        ({"band": "[80, 30]"}, "band: should be a lower and a higher level, between 0 and 100"),
    ],
)
def test_a_mistake_in_toml_is_named_by_its_key(tmp_path, changes, mistake):
    with pytest.raises(InputError) as raised:
        from_toml(tmp_path, **changes)
    assert raised.value.mistakes == [f"{tmp_path / 'case.toml'}: {mistake}"]


@pytest.mark.parametrize(
    ("changes", "mistake"),
    [
        ({"q": ""}, "param q: is missing"),
        ({"e": ""}, "param e: is missing"),
        ({"e": "param e := 1e9;"}, "line 2: param e: should be a whole number from 1 to 2000, not 1e+09"),
        ({"n": "param n := 4;"}, "line 1: set P: should be the numbers from 1 to 4"),
        ({"p": "param p := 1.5;"}, "line 3: param p: should be a valid integer, not 1.5"),
        ({"p": "param p := 1,5;"}, "line 3: param p: has more than one number; write decimals with a point"),
        (
            {"q": "param q := 4,5;"},
            "line 4: param q[4]: there is no such bin or period; write decimals with a point",
        ),
        (
            {"q": "param q := 2,5;"},
            "line 4: param q[1]: has no value or default; write decimals with a point",
        ),
        ({"I": "param I := 1 50 3 30;"}, "line 5: param I[2]: has no value or default"),
        ({"I": "param I default 5 := 0 50;"}, "line 5: param I[0]: there is no such bin or period"),
        (
            {"I": "param I default 5 := 3 101;"},
            "line 5: param I[3]: should lie between the limits, 0 and 100, not 101",
        ),
        (
            {"Q": "param Q default 1 := [3,1] -1;"},
            "line 6: param Q[3,1]: should be greater than or equal to 0, not -1",
        ),
    ],
)
def test_a_mistake_in_mathprog_is_named_by_its_line(tmp_path, changes, mistake):
    with pytest.raises(InputError) as raised:
        from_data(tmp_path, **changes)
    assert raised.value.mistakes == [f"{tmp_path / 'case.dat'}: {mistake}"]
