import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from formats import mathprog
from formats.errors import InputError
from tests.tools import need

SUBSCRIPTS = {"one": 0, "a": 1, "b": 1, "grid": 2}
MODEL = """set S; param one; param a{S}; param b{S}; param grid{S, S};
printf "= %.17g\\n", one;
printf{i in S} "= %.17g\\n= %.17g\\n", a[i], b[i];
printf{i in S, j in S} "= %.17g\\n", grid[i, j];
end;
"""
GAPS = st.sampled_from([" ", "\t", "\n", "  # a; comment := \n", " /* param ; \n */ "])
NUMBERS = st.integers(-999, 999).map(lambda n: n / 8)


def parse(text):
    return mathprog.parse(text, Path("x.dat"), ("S",), SUBSCRIPTS)


@st.composite
def files(draw):
    """A data file in any mix of forms, and its numbers in the order that MODEL prints them."""
    members = range(1, draw(st.integers(1, 4)) + 1)
    default, one = draw(NUMBERS), draw(NUMBERS)
    given = st.just(None) | NUMBERS
    a, b = ({i: draw(given) for i in members} for _ in range(2))
    grid = {(i, j): draw(given) for i in members for j in members}

    def number(value):
        return "." if value is None else draw(st.sampled_from(["{}", "{:+}", "{:e}", "{:.3f}"])).format(value)

    def listed(entries):
        comma = draw(st.sampled_from(["", " ,"]))
        return f"{comma} ".join(f"{index} {number(value)}" for index, value in entries if value is not None)

    def table(cell):
        rows = (f"{i} {' '.join(number(cell(i, j)) for j in members)}" for i in members)
        return f": {' '.join(map(str, members))} := {' '.join(rows)}"

    head = f"default {number(default)}"
    as_set = f"set S := {draw(st.sampled_from([' ', ' , '])).join(map(str, members))} ;"
    columns = " ".join(f"{i} {number(a[i])} {number(b[i])}" for i in members)
    sliced = listed((f"[{i}]", value) for i, value in b.items()).replace(",", "")
    vectors = [
        f"{as_set} param a {head} := {listed(a.items())} ; param b {head} := {sliced} ;",
        f"{as_set} param {head} : a b := {columns} ;",
        f"param {head} : S : a , b := {columns} ;",
    ]
    grids = [
        f":= {listed((f'{i} {j}', value) for (i, j), value in grid.items())}",
        ":= " + " ".join(f"[{i},*] {listed((j, grid[i, j]) for j in members)}" for i in members),
        ":= " + " ".join(f"[ * , {j} ] {listed((i, grid[i, j]) for i in members)}" for j in members),
        table(lambda i, j: grid[i, j]),
        f"(tr) {table(lambda i, j: grid[j, i])}",
    ]
    statements = [
        f"param one {draw(st.sampled_from([':=', 'default', '']))} {number(one)} ;",
        draw(st.sampled_from(vectors)),
        f"param grid {head} {draw(st.sampled_from(grids))} ;",
    ]
    start, end = draw(st.sampled_from(["", "data ;"])), draw(st.sampled_from(["", "end ;"]))
    words = " ".join([start, *draw(st.permutations(statements)), end]).split()
    gaps = draw(st.lists(GAPS, min_size=1, max_size=7))
    values = [one, *(x for i in members for x in (a[i], b[i])), *grid.values()]
    text = "".join(word + gaps[place % len(gaps)] for place, word in enumerate(words))
    return text + "\n", [default if value is None else value for value in values]


def numbers_read(text):
    data = parse(text)
    members = data.sets["S"].members
    wanted = [("one",), *((name, i) for i in members for name in "ab")]
    wanted += [("grid", i, j) for i in members for j in members]
    return [
        data.parameters[name].values.get(tuple(at), data.parameters[name].default) for name, *at in wanted
    ]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(files())
def test_every_form_gives_back_the_numbers_written(file):
    text, numbers = file
    assert numbers_read(text) == numbers


@settings(max_examples=40, deadline=None, derandomize=True)
@given(file=files())
def test_glpsol_reads_the_same_numbers(tmp_path_factory, file):
    folder = tmp_path_factory.mktemp("glpsol")
    (folder / "x.mod").write_text(MODEL)
    (folder / "x.dat").write_text(file[0])
    command = [need("glpsol"), "--check", "--model", "x.mod", "--data", "x.dat"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    assert numbers_read(file[0]) == [float(line[2:]) for line in printed.splitlines() if line[:2] == "= "], (
        printed
    )


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    files(),
    st.integers(0, 400),
    st.integers(0, 30),
    st.text("param set;:=[]()*,.'\"#/\n1e-x\u00e9", max_size=6),
)
def test_a_damaged_file_is_read_or_refused_by_line(file, place, lost, added):
    text = file[0][:place] + added + file[0][place + lost :]
    try:
        parse(text)
    except InputError as error:
        [mistake] = error.mistakes
        assert 1 <= int(mistake.split(":")[1].removeprefix(" line ")) <= text.count("\n") + 1


def test_members_may_be_words_and_all_after_the_end_is_ignored():
    data = parse("set S := north 'it''s' 2; param a := north 1 \"it's\" 2; end; %$ anything")
    assert data.sets["S"].members == ("north", "it's", 2)
    assert data.parameters["a"].values == {("north",): 1, ("it's",): 2}


@pytest.mark.parametrize(
    ("text", "mistake"),
    [
        ("param one := 1\nparam a := 1 2;", "line 2: expected a semicolon, not 'param'"),
        ("param a := 1 2\nparam b := 1 2;", "line 2: expected more data or a semicolon, not 'param'"),
        ("\n\nparam a := 1 2 2;", "line 3: expected a number for param a[2], not ';'"),
        ("param a := 1 2\n1 3;", "line 2: param a[1] is given twice"),
        ("param one := 1;\nparam one := 1;", "line 2: one is given twice"),
        ("param onee := 1;", "line 1: onee is not one of one, a, b, grid; did you mean one?"),
        ("param one := 1e999;", "line 1: expected a number for param one, not '1e999'"),
        ("/* 1\n2 */\n/* open", "line 3: this comment is never closed"),
        ("param a := 1 2\n\n", "line 1: expected more data or a semicolon, not the end of the file"),
        ("var x >= 0;", "line 1: expected set, param or end, not 'var'"),
        ("param grid := [1,*] : 1 := 1 2;", "line 1: param grid: a table needs two free subscripts"),
    ],
)
def test_mistakes_are_named_by_line(text, mistake):
    with pytest.raises(InputError) as raised:
        parse(text)
    assert raised.value.mistakes == [f"x.dat: {mistake}"]
