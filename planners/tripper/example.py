"""The case that `orepilot example tripper` writes."""

CASE = """\
# Six bins under one tripper car. The figures are made up.
levels = [62, 35, 78, 50, 24, 55]        # one for each bin, from the left
start = 3                                # the bin under the car, from 1
periods = 40                             # a period is the time that the car takes to cross a bin

feed = 12                                # for each period; a list gives each period its own
draw = [2, 2.5, 1.5, 2, 2, 2]            # for each bin; a list of such rows gives each period its own
coefficient = [1, 1, 1, 1, 1, 1]         # points of level for each unit of feed or draw
level_min = 0
level_max = 100

objective = "maxmin"                     # or "band", or "plant"
band = [30, 80]                          # for "band" and "plant"
move_cost = 0.01                         # likewise
"""
