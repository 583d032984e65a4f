from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.planning.crowd import sample_crowd

CELLS = [{"name": "west", "position_m": [-80, 0]}, {"name": "é", "position_m": [80, 0]}]
# Shuffled, and with the accent as a character of its own.
LOAD = "time,cell,factor\n12:00,e\u0301,3\n00:00,west,2\n00:00,e\u0301,0\n12:00,west,1\n"


def loaded(text=LOAD, cells=CELLS):
    Path("load.csv").write_text(text, "utf-8")
    keys = {"network.cells": cells, "load.file": "load.csv", "load.cell_column": "cell"}
    keys |= {"load.period_s": 0.4, "time.duration_s": 0.4, "mobility.model": "static"}
    keys |= {"users.initial": 0, "users.arrival_rate_hz": 2000, "users.mean_stay_s": 0.002}
    return making.small(keys, {"ris.count": 0})


def test_users_arrive_in_each_cells_area_in_proportion_to_its_load():
    scenario = loaded()
    users = rissim.simulate(scenario, "full-power").users
    assert (users[users.time_s < 0.2].x_m < 0).all()
    # Over the day, each cell's mean factor is 1.5.
    crowd = sample_crowd(scenario, 300)
    assert (crowd.places_m[:, 0] < 0).mean() == pytest.approx(0.5, abs=0.1)
    assert crowd.mean_users == pytest.approx(2000 * 1.5 * 0.002, rel=0.15)


def test_a_new_cell_without_a_load_leaves_the_users_as_they_were():
    new = {"position_m": [-20, 30], "has_load": False}
    runs = [rissim.simulate(loaded(cells=cells), "full-power") for cells in (CELLS, [*CELLS, new])]
    before, after = (run.users.sort_values(["time_s", "user"]) for run in runs)
    assert np.array_equal(before.x_m, after.x_m)
    assert (after.cell == 2).any()


def test_names_that_do_not_match_are_reported():
    with pytest.warns(rissim.ScenarioWarning) as said:
        rissim.simulate(loaded(LOAD.replace("west", "north")), "full-power")
    words = " ".join(str(one.message) for one in said)
    assert "no cell 'north'" in words
    assert "no row for cell 'west'" in words
    with pytest.raises(rissim.InputError, match="names no cell"):
        rissim.simulate(loaded("time,cell,factor\n00:00,x,1\n12:00,x,1\n"))
