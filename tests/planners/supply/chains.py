"""A case small enough to solve by hand."""

MILL = """\
periods = 2
discount_rate = 0.1

[mines.pit]
simulations = "blocks.csv"
properties.cu_t = "tonnes * cu / 100"
materials.waste = { when = "cu < 0.1", to = "dump" }
materials.ore = { to = ["dump", "mill", "stock"], clusters = 3, cluster_on = "cu" }

[destinations.dump]

[destinations.stock]
carry_over = true
lag = 1
to = "mill"
value = "-sent.tonnes"

[destinations.mill]
derived.grade = "100 * cu_t / tonnes"
value = "5000 * cu_t - 20 * tonnes"
targets.tonnes = { max = 100, penalty = 500 }
"""
BLOCKS = """\
block,period,tonnes,cu
1,1,100,2
2,1,100,1
3,1,100,0.2
4,2,100,0.05
"""
MILL_OPTIMUM = 8000 / 1.1 - 100 / 1.1 + 3000 / 1.21
"""The best block is milled, and the second waits a period in the stockpile."""


def write_case(folder, case=MILL, **tables):
    for name, text in ({"blocks": BLOCKS} | tables).items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "case.toml").write_text(case)
    return folder / "case.toml"


def changed(old, new, text=MILL):
    assert old in text
    return text.replace(old, new)
