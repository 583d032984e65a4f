import numpy as np
import pytest

import rissim
from rissim.io.path_map import read_layout, read_rays
from rissim.tracing.wall_mounts import propose

# A station at the origin. A block hides the users at x = 40 from it, and a long wall runs beside.
BLOCK, BESIDE, BEHIND = [[20, -10], [20, 10]], [[0, 25], [60, 25]], [[0, 28], [60, 28]]
WALLS_M = np.array([BLOCK, BESIDE, BEHIND], float)
STATION_M, USERS_M = np.array([[0, 0, 6.0]]), np.array([[40, -2, 1.5], [40, 2, 1.5]])


def sees(from_m, to_m):
    from_m, to_m = np.broadcast_arrays(from_m[..., :2], to_m[..., :2])

    def side(a, b, c):
        return (b - a)[..., 0] * (c - a)[..., 1] > (b - a)[..., 1] * (c - a)[..., 0]

    crossings = [
        (side(a, b, from_m) != side(a, b, to_m)) & (side(from_m, to_m, a) != side(from_m, to_m, b))
        for a, b in WALLS_M
    ]
    return ~np.any(crossings, axis=0)


def test_the_first_mount_sees_both_ends_and_all_face_the_station():
    places_m, facing_deg = propose(WALLS_M, 6, STATION_M, USERS_M, sees, 50)
    assert (places_m[0, 1], facing_deg[0]) == pytest.approx((24.7, -90))
    assert sees(places_m[0], USERS_M).all()
    assert sees(places_m, STATION_M).all()
    normals = np.c_[np.cos(np.radians(facing_deg)), np.sin(np.radians(facing_deg))]
    assert ((normals * places_m[:, :2]).sum(axis=1) < 0).all()
    apart_m = np.linalg.norm(places_m[:, None] - places_m, axis=2)
    assert 3 < len(places_m) < 50
    assert apart_m[np.triu_indices(len(places_m), 1)].min() >= 10


def test_a_site_with_no_wall_in_sight_is_refused():
    with pytest.raises(rissim.InputError, match="propose: no station sees a wall"):
        propose(WALLS_M[:0], 6, STATION_M, USERS_M, sees, 3)


def test_each_of_munichs_candidates_is_in_sight_of_the_station():
    path = rissim.load_scenario("munich-walls").channel.file
    sites_m, hops = read_layout(path).sites_m, read_rays(path)[1]
    straight_m = np.linalg.norm(sites_m[1:] - sites_m[0], axis=1)
    shortest_m = 299_792_458 * np.where(hops.gain != 0, hops.delay_s, 1).min(axis=1)
    assert len(straight_m) == 24
    assert shortest_m == pytest.approx(straight_m, abs=0.01)
