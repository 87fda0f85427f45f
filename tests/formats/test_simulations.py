import numpy as np
import polars as pl
import pytest

from formats import toml
from formats.errors import InputError
from formats.formula import Label
from formats.simulations import Simulations, SimulationSource, parquet, reader

COMMON = pl.DataFrame({"block": [1, 2, 3, 10], "period": [1, 0, 2, 2], "tonnes": [5.0, 6, 7, 8]})
GRADES = {1: [0.1, 0.2, 1.3, 0.4], 2: [1.1, 1.2, 1.3, 1.4], 10: [2.1, 2.2, 2.3, 2.4]}
EACH = {number: COMMON.with_columns(cu=pl.Series(grades)) for number, grades in GRADES.items()}
LONG = pl.concat(table.with_columns(simulation=number) for number, table in EACH.items())
WIDE = COMMON.with_columns(**{f"Cu_{number:03}": pl.Series(grades) for number, grades in GRADES.items()})
EXPECTED = [{"tonnes": [5, 7, 8], "cu": [grades[0], *grades[2:]]} for grades in GRADES.values()]


def gslib(table, path):
    rows = table.cast(pl.Float64).write_csv(include_header=False, separator=" ", float_precision=4)
    path.write_text("\n".join(["Realizations", f"{table.width} 4 1 1", *table.columns, rows]))


def german(table, path):
    text = table.write_csv(separator=";", decimal_comma=True, line_terminator="\r\n")
    path.write_bytes(f"Exported grades\r\n\r\n{text}".encode("utf-16"))


WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "german": german,
    "gslib": gslib,
    "parquet": pl.DataFrame.write_parquet,
    "float32": lambda table, path: table.cast(pl.Float32).write_parquet(path),
}


def read(folder, variables=("tonnes", "cu"), **keys):
    files = Simulations(toml.validate(keys, SimulationSource, folder / "case.toml"), variables, 2)
    found = [{name: values.tolist() for name, values in each.values.items()} for each in files.searched()]
    assert files.periods.tolist() == [1, 2, 2]
    return found


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_every_layout_in_every_format_reads_alike(tmp_path, write):
    for number, table in EACH.items():
        write(table.reverse() if number == 2 else table, tmp_path / f"sim{number}")
    tables = {"long": LONG.reverse(), "wide": WIDE, "common": COMMON, "stacked": LONG.select("cu", other=1)}
    for name, table in tables.items():
        write(table, tmp_path / name)
    assert read(tmp_path, simulations="sim*") == EXPECTED
    assert read(tmp_path, simulations=["sim2", "sim1"]) == EXPECTED[1::-1]
    assert read(tmp_path, simulations="long") == EXPECTED
    assert read(tmp_path, simulations="wide") == EXPECTED
    assert read(tmp_path, simulations="stacked", blocks="common") == EXPECTED


def test_blocks_are_matched_by_their_coordinates(tmp_path):
    place = {"x": pl.col("block") * 12.5, "y": 0.0, "z": -3.0}
    COMMON.with_columns(**place).write_csv(tmp_path / "common")
    EACH[1].with_columns(**place).select("z", "x", "y", "cu").reverse().write_parquet(tmp_path / "one")
    assert read(tmp_path, simulations="one", blocks="common") == EXPECTED[:1]


def test_an_estimate_with_only_coordinates_is_matched_by_them(tmp_path):
    table = EACH[1].with_columns(x=pl.col("block") * 12.5, y=0.0, z=-3.0)
    table.write_csv(tmp_path / "one")
    table.drop("block", "period").reverse().write_csv(tmp_path / "kriged")
    source = toml.validate(
        {"simulations": "one", "estimate": "kriged"}, SimulationSource, tmp_path / "case.toml"
    )
    assert Simulations(source, ["cu"], 2).estimate().values["cu"].tolist() == EXPECTED[0]["cu"]


def test_text_is_compared_without_case_and_no_value_is_filled(tmp_path):
    table = COMMON.with_columns(
        rock=pl.Series(["Oxide", "", "fresh", " oxide"]), cu=np.array([-99, 1, 2, np.nan])
    )
    for write in (pl.DataFrame.write_csv, pl.DataFrame.write_parquet):
        write(table.fill_nan(None), tmp_path / "one")
        [found] = read(tmp_path, (Label("rock", "OXIDE"), "cu"), simulations="one", fill={"cu": 0.5})
        assert list(found.values()) == [[1, 0, 1], [0.5, 2, 0.5]]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (LONG.rename({"tonnes": "tones"}), "has no column tonnes; did you mean tones"),
        (LONG.drop("period"), "has no column period"),
        (LONG.drop("simulation"), "row 6: block 1 is there twice; if the file holds several simulations"),
        (LONG.head(11), "s: 10 lacks 1 of the blocks that .* mines, such as block 10"),
        (LONG.drop("block").head(11), "has 3 rows for s: 10, but .* has 4"),
        (LONG.with_columns(period=pl.Series([1, 0, 2, 2] * 2 + [2, 0, 2, 2])), "row 10: period differs"),
        (LONG.with_columns(period=pl.Series([1, 0, 2, 2] * 2 + [1, 1, 2, 2])), "row 11: period differs"),
        (LONG.with_columns(period=3), "row 2: period should be from 1 to 2"),
        (LONG.with_columns(period=0), "has no block with a period"),
        (LONG.with_columns(cu=pl.lit("high")), "row 2: cu should be a number"),
        (LONG.with_columns(cu=-999), "row 2: cu has no value; .* fill = { cu = 0 }"),
        (WIDE.with_columns(cu=1), "has cu as well as Cu_001 and Cu_002; if those are its simulations"),
        (LONG.clear(), "has no blocks"),
    ],
)
def test_mistakes_name_their_row(tmp_path, table, words):
    table.write_csv(tmp_path / "s")
    with pytest.raises(InputError, match=words):
        read(tmp_path, simulations="s")


def test_files_that_cannot_serve_are_refused(tmp_path, monkeypatch):
    LONG.write_parquet(tmp_path / "whole")
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:200])
    for keys, words in (
        ({"simulations": "cut"}, "is not a Parquet file that can be read"),
        ({"simulations": "absent"}, "cannot be read"),
        ({"simulations": "*.csv"}, "matches no file"),
        ({"simulations": "whole", "validation": "w*"}, "under both simulations and validation"),
    ):
        with pytest.raises(InputError, match=words):
            read(tmp_path, **keys)
    monkeypatch.setattr(reader, "MOST_READINGS", 8)
    with pytest.raises(InputError, match="makes 3 simulations of 3 blocks"):
        read(tmp_path, simulations="whole")
    monkeypatch.setattr(parquet, "MOST_ROWS", 8)
    with pytest.raises(InputError, match="has 12 rows, over the limit of 8"):
        read(tmp_path, simulations="whole")
