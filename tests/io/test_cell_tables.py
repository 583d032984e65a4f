import logging
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.io.geography import project_m, unproject_deg
from rissim.scenario.sites import station_table

HEADER = "Cell,Lat,Lon,Azimuth,Height\n"


def load(text, name="cells.csv", **keys):
    if text is not None:
        Path(name).write_text(text, "utf-8")
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    return making.small({"network.file": name, "ris.count": 0} | overrides, base="umi")


def table(*arguments, **keys):
    return station_table(load(*arguments, **keys)).as_frame()


@pytest.mark.parametrize("origin", [(48.1, 11.6), (-33.9, 151.2), (69.6, 18.9), (0.0, 179.99)])
def test_places_and_bearings_are_the_geodesics(origin):
    geod = pytest.importorskip("pyproj").Geod(ellps="WGS84")
    rng = np.random.default_rng(0)
    azimuths_deg = rng.uniform(-180, 180, 50)
    ranges_m = rng.uniform(100, 5000, 50)
    lon, lat, _ = geod.fwd(np.full(50, origin[1]), np.full(50, origin[0]), azimuths_deg, ranges_m)
    places_m = project_m(np.c_[lon, lat], origin)
    assert np.hypot(*places_m.T) == pytest.approx(ranges_m, abs=0.01)
    assert np.degrees(np.arctan2(*places_m.T)) == pytest.approx(azimuths_deg, abs=1e-4)
    between_m = geod.inv(lon[1:], lat[1:], lon[:-1], lat[:-1])[2]
    assert np.hypot(*np.diff(places_m, axis=0).T) == pytest.approx(between_m, abs=0.01)
    assert unproject_deg(places_m, origin) == pytest.approx(np.c_[lon, lat], abs=1e-7)


def test_an_export_is_read_with_its_units_and_both_tilts(caplog):
    caplog.set_level(logging.INFO, "rissim")
    found = table(
        "Site;Sector;Latitude;Longitude;Azimuth;E-TILT;M-TILT;Antenna ht;Tower ht\n"
        "A;1;48,0;11,0;90;4;1;25M;27M\nA;2;48,0;11,0;210;6;-2;100 ft;27M\n"
        "B;1;48,001;11,0;;;;22 m;30M\n"
    )
    assert found.height_m.tolist() == pytest.approx([25, 30.48, 22])
    assert found.tilt_deg.tolist() == [5, 4, 0]
    assert found.azimuth_deg.tolist() == pytest.approx([90, 210, np.nan], nan_ok=True)
    assert found.y_m[2] - found.y_m[0] == pytest.approx(111.19, abs=0.01)
    assert found.name.is_unique
    assert "3 cells on 2 sites" in caplog.text
    assert "azimuth_deg omnidirectional for 1" in caplog.text


def test_a_sector_radiates_along_its_compass_azimuth():
    scenario = load(HEADER + "a,48,11,135,10\n", area__side_m=200)
    users = rissim.coverage(scenario, 4000)
    strongest = users.nlargest(200, "coupling_gain_db")
    azimuth_deg = np.degrees(np.arctan2(strongest.x_m.mean(), strongest.y_m.mean()))
    assert azimuth_deg == pytest.approx(135, abs=6)


def test_projected_coordinates_give_the_same_places():
    pyproj = pytest.importorskip("pyproj")
    places_deg = [(11.0, 48.0), (11.01, 48.004)]
    to_utm = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:25832", always_xy=True)
    rows = "".join("{:.3f},{:.3f}\n".format(*to_utm.transform(*one)) for one in places_deg)
    projected = table("Easting,Northing\n" + rows, area__crs="EPSG:25832")
    in_degrees = table("lon,lat\n11,48\n11.01,48.004\n", "degrees.csv")
    assert projected[["x_m", "y_m"]].to_numpy() == pytest.approx(
        in_degrees[["x_m", "y_m"]].to_numpy(), abs=0.02
    )
    with pytest.raises(rissim.InputError, match=r"area\.crs"):
        table(None)


def test_a_workbook_reads_as_its_csv():
    book = pytest.importorskip("openpyxl").Workbook()
    rows = [HEADER.strip().split(","), ["a", 48.0, 11.0, 30, 20], ["b", 48.002, 11.001, 150, 25.5]]
    book.active.append(["Cells, as of March"])
    for row in rows:
        book.active.append(row)
    book.save("cells.xlsx")
    text = "\n".join(",".join(map(str, row)) for row in rows)
    assert table(None, "cells.xlsx").equals(table(text))


def test_rows_that_cannot_be_used_are_named():
    text = HEADER + "a,48,11,0,20\nb,,11,0,20\nc,48,11.001,0,-4\nd,0,0,0,20\n"
    with pytest.warns(rissim.ScenarioWarning) as said:
        assert table(text).name.tolist() == ["a"]
    words = " ".join(str(one.message) for one in said)
    assert all(f"line {line}: left out" in words for line in (3, 4, 5))


def test_one_of_several_bands_must_be_chosen():
    text = "Cell,Lat,Lon,Azimuth,Band\na,48,11,0,n78\nb,48,11,0,B3\nc,48,11,120,n78\n"
    with pytest.raises(rissim.InputError, match=r"network\.where"):
        table(text)
    assert table(None, network__where={"Band": "n78"}).name.tolist() == ["a", "c"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (HEADER + "a,48,11,north,20\n", 'line 2: "Azimuth"'),
        (HEADER + "a,48,11,0,20\nb,52,13,0,20\n", "50 km"),
        (HEADER + "".join(f"c{n},48,{11 + n / 1e4},0,20\n" for n in range(201)), "limit is 200"),
        ("x,y\n11.0,48.0\n11.01,48.0\n", "look like degrees"),
        ("Cell,Azimuth\na,0\n", "network.columns"),
    ],
)
def test_a_faulty_table_is_refused(text, said):
    with pytest.raises(rissim.InputError, match=said):
        table(text)


def test_a_run_opens_without_its_table_and_keeps_names_as_text():
    scenario = load(HEADER + "=SUM(1),48,11,0,20\n<b>$x^$</b>,48.001,11,180,20\n")
    rissim.simulate(scenario, out="run")
    Path("cells.csv").unlink()
    assert [row.name for row in rissim.load_result("run").scenario.network.cells] == [
        "=SUM(1)",
        "<b>$x^$</b>",
    ]
    page = rissim.analysis.report("run").read_text("utf-8")
    assert "&lt;b&gt;$x^$" in page
    assert "<b>$x^$" not in page
