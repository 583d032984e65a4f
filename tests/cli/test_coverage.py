import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import making
import rissim
from rissim.cli.app import app
from rissim.io.geography import project_m
from rissim.planning.coverage_survey import share_rows, survey

shapely = pytest.importorskip("shapely")


def test_the_uncovered_share_of_a_square_is_what_lies_outside_a_circle():
    scenario = making.small({"area.side_m": 200, "blockage.fraction": 0})
    edge = survey(scenario, -200, -50, None).grid.table
    rsrp_dbm = edge.rsrp_dbm[np.hypot(edge.x_m, edge.y_m).sub(90).abs().idxmin()]
    found = survey(scenario, rsrp_dbm, -50, None)
    users, area = map(float, share_rows(found)[1][1:])
    assert area == pytest.approx(100 * (1 - np.pi * 0.45**2), abs=0.2)
    assert users == pytest.approx(area, abs=1)
    assert found.holes.area_m2.sum() == pytest.approx(area / 100 * 200**2, rel=0.01)


def test_the_largest_hole_is_the_shadow_and_its_outline_holds_its_area():
    keys = making.write_town("town.geojson", [(20, -10, 40, 10, 30), (-60, 2, -50, 8, 30)])
    Path("cells.csv").write_text('name,lat,lon\n"=HYPERLINK(""$a^$"")",48,11\n')
    keys |= {"network.file": "cells.csv", "ris.count": 0, "area.side_m": 200}
    scenario = rissim.load_scenario("umi", keys)
    Path("site.toml").write_text(scenario.to_toml())
    words = ["coverage", "site.toml", "--rsrp-dbm=-90", "--step-m=2", "--out=map"]
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0
    holes = pd.read_csv("map/holes.csv")
    assert holes.x_m[0] > 40
    assert abs(holes.y_m[0]) < 3
    assert holes.x_m[1] < -60
    assert holes.cell_name[0].startswith("'=")
    features = json.loads(Path("map/coverage.geojson").read_text())["features"]
    shapes = {}
    for feature in features:
        shape = shapely.geometry.shape(feature["geometry"])
        assert shape.is_valid
        in_metres = shapely.transform(shape, lambda deg: project_m(deg, (48, 11)))
        shapes.setdefault(feature["properties"]["layer"], []).append(in_metres)
    assert shapes["hole"][0].area == pytest.approx(holes.area_m2[0], rel=0.03)
    assert shapes["hole"][0].contains(shapely.Point(80, 0))
    assert shapes["serving_cell"][0].area == pytest.approx(200**2 - 460, rel=0.01)
    assert features[-1]["properties"]["name"] == '=HYPERLINK("$a^$")'
    assert Path("map/coverage.png").read_bytes().startswith(b"\x89PNG")


def test_users_count_by_their_cells_load():
    Path("load.csv").write_text("time,cell,factor\n00:00,a,9\n00:00,b,1\n")
    cells = [{"name": "a", "position_m": [-80, 0]}, {"name": "b", "position_m": [80, 0]}]
    keys = {"network.cells": cells, "load.file": "load.csv", "load.cell_column": "cell"}
    users = survey(making.small(keys), -110, -6, 20).users
    assert users.weight[users.x_m < 0].sum() == pytest.approx(0.9)


def test_a_traced_site_has_coverage_and_a_grid_too_fine_is_refused():
    scenario = rissim.load_scenario("munich")
    assert len(survey(scenario, -110, -6, None).holes)
    with pytest.raises(rissim.InputError, match="--step-m"):
        survey(scenario, -110, -6, 0.001)
