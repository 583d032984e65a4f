import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import making
import rissim
from rissim import ControllerError, InputError, simulate

FIELDS = ("direct", "bs_ris", "ris_user")


def record(scenario):
    blocks = {seen.block: seen.problem for seen in making.observations(scenario)}
    return {name: np.array([getattr(one, name) for one in blocks.values()]) for name in FIELDS}


def save_v73(path, arrays):
    """As MATLAB does: a text header, axes reversed, and complex numbers as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def as_matlab(array):
    return array[..., 0] if array.shape[-1] == 1 else array


def save_simris(path, arrays):
    direct, bs_ris, ris_user = (np.moveaxis(arrays[name], 0, 2) for name in FIELDS)
    savemat(path, {"D": direct.conj(), "H": bs_ris, "G": ris_user.conj(), "note": "extra"})


def save_plain_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {
    "plain.h5": save_plain_hdf5,
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.mat": lambda path, arrays: savemat(path, {k: as_matlab(v) for k, v in arrays.items()}),
    "v73.mat": lambda path, arrays: save_v73(path, {k: as_matlab(v) for k, v in arrays.items()}),
    "simris.mat": save_simris,
}


@pytest.fixture
def arrays():
    return record(making.small(making.CLOSED))


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("cell", [{}, {"bs.antennas": 1, "users.initial": 1}])
def test_a_recorded_run_gives_the_same_log(name, cell):
    scenario = making.small(making.CLOSED, cell, {"blockage.mean_blocked_s": 1e6})
    WRITERS[name](name, record(scenario))
    replayed = simulate(making.small(cell, {"channel.file": name}), out="run")
    making.assert_same_log(simulate(scenario), replayed)
    Path(name).unlink()
    making.assert_same_log(simulate("run"), replayed)


@pytest.mark.filterwarnings("ignore:.*no path loss")
@pytest.mark.parametrize("flag", ["-v7", "-hdf5"])
def test_what_octave_saves_as_simris_does_has_simriss_meaning(flag):
    making.need("Octave", shutil.which("octave"))
    script = (
        "randn('seed', 1); c = @(varargin) complex(randn(varargin{:}), randn(varargin{:}));"
        f"H = c(96, 4, 15); G = c(4, 96, 15); D = c(4, 4, 15); save {flag} s.mat H G D;"
        "C = G(:, :, 2) * diag(exp(1i * (1:96))) * H(:, :, 2) + D(:, :, 2);"
        "printf('%.17g ', real(C(3, 2)), imag(C(3, 2)))"
    )
    printed = subprocess.check_output(["octave", "--quiet", "--eval", script], text=True)
    seen = list(making.observations(making.small({"channel.file": "s.mat"})))[2]
    found = seen.problem.effective_channel([1, 1, 1], np.arange(1, 97))[2, 1]
    assert found == pytest.approx(complex(*map(float, printed.split())))


def test_the_first_hop_may_be_fixed(arrays):
    np.savez("a.npz", **arrays | {"bs_ris": arrays["bs_ris"][5].astype(np.complex64)})
    for seen in making.observations(making.small({"channel.file": "a.npz"})):
        assert seen.problem.bs_ris == pytest.approx(arrays["bs_ris"][5], rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: {"direct": a["direct"][:, :3]}, r"direct has .*3, 4\), expected \(T, 4, 4\)"),
        (lambda a: {"direct": a["direct"][0]}, r"bs_ris has shape .* expected \(1, 96, 4\)"),
        (lambda a: {"bs_ris": a["bs_ris"][0].T}, r"expected \(15, 96, 4\), or \(96, 4\)"),
        (lambda a: {"ris_user": a["ris_user"][1:]}, r"ris_user has .* expected \(15, 4, 96\)"),
        (lambda a: {"direct": a["direct"].astype(object)}, "never unpickled"),
        (lambda a: {"direct": a["direct"].astype(str)}, "direct must hold numbers"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_before_the_run(arrays, change, message):
    np.savez("a.npz", **arrays | change(arrays))
    with pytest.raises(InputError, match=rf"a\.npz: .*{message}"):
        simulate(making.small({"channel.file": "a.npz"}), out="run")
    assert not Path("run").exists()


@pytest.mark.parametrize("block_s", [0.02, 0.025, 0.0333])
def test_a_short_file_says_how_long_the_run_may_be(arrays, block_s):
    np.savez("a.npz", **arrays)
    settings = {"channel.file": "a.npz", "time.coherence_s": block_s}
    with pytest.raises(InputError, match="shorter than the run: it has 15 snapshots") as caught:
        rissim.Simulation(making.small(settings, {"time.duration_s": 9}))
    advised_s = float(re.search(r"duration_s = (\S+)", str(caught.value))[1])
    run = simulate(making.small(settings, {"time.duration_s": advised_s}), making.Idle())
    assert run.slots.block.max() == 14


def test_damaged_foreign_and_oversized_files_are_refused(arrays):
    for name, write in WRITERS.items():
        write(name, arrays)
        Path(f"cut-{name}").write_bytes(Path(name).read_bytes()[:3000])
    np.savez("other.npz", h=[1])
    Path("text.mat").write_text("# Created by Octave\n")
    with zipfile.ZipFile("huge.npz", "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as file:
                header = {
                    "descr": "<c16",
                    "fortran_order": False,
                    "shape": (10**9, *array.shape[1:]),
                }
                np.lib.format.write_array_header_1_0(file, header)
    messages = {f"cut-{name}": "(is damaged|must hold direct)" for name in WRITERS}
    messages |= {"other.npz": "it holds h", "text.mat": "save -v7", "huge.npz": "the limit is"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            rissim.Simulation(making.small({"channel.file": name}))


def test_a_nan_is_refused_before_the_run_if_the_run_would_meet_it(arrays):
    arrays["direct"][4, 1, 1] = np.nan
    np.savez("a.npz", **arrays)
    with pytest.raises(InputError, match=r"a\.npz: direct holds NaN .* snapshot 4"):
        rissim.Simulation(making.small({"channel.file": "a.npz"}))
    assert simulate(making.small({"channel.file": "a.npz", "time.duration_s": 0.08})).complete


def first_problem(settings, base="default"):
    return rissim.Simulation(base, making.Idle(), overrides=settings).observe().problem


@pytest.mark.parametrize("seed", range(24))
def test_one_draw_of_any_size_is_read_from_any_kind_of_file(seed):
    rng = np.random.default_rng(seed)
    users, antennas, elements = rng.integers(1, 4, 3)
    shapes = (users, antennas), (elements, antennas), (users, elements)
    draw = {
        name: 1e-4 * making.gaussian(rng, *shape)
        for name, shape in zip(FIELDS, shapes, strict=True)
    }
    squeezed = {name: array.squeeze() for name, array in draw.items()}
    name, write, arrays = [
        ("a.npz", WRITERS["a.npz"], draw),
        ("a.npz", WRITERS["a.npz"], squeezed),
        ("a.mat", savemat, draw),
        ("a.mat", save_v73, draw),
        ("a.h5", save_plain_hdf5, draw),
    ][seed % 5]
    write(name, arrays)
    settings = {"channel.file": name, "time.duration_s": 0.02}
    if name == "a.mat" and users > antennas == elements == 1:  # or one user's snapshots
        with pytest.raises(InputError, match=r"users\.initial"):
            first_problem(settings)
        settings["users.initial"] = users
    problem = first_problem(settings)
    for field in FIELDS:
        np.testing.assert_array_equal(getattr(problem, field), draw[field])


@pytest.mark.parametrize(
    ("given", "elements"),
    [({}, [96]), ({"ris.count": 2}, [48, 48]), ({"ris.elements": 24}, [24] * 4)],
)
@pytest.mark.parametrize("base", ["default", rissim.Scenario()], ids=["name", "object"])
def test_sizes_that_the_scenario_does_not_set_come_from_the_file(arrays, given, elements, base):
    np.savez("a.npz", **arrays | {name: arrays[name][:, :3] for name in ("direct", "ris_user")})
    settings = {"channel.file": "a.npz", "time.duration_s": 0.1} | given
    problem = first_problem(settings, base)
    assert (problem.direct.shape, problem.elements.tolist()) == ((3, 4), elements)
    with pytest.raises(InputError, match=r"expected \(T, 3, 8\).*bs\.antennas"):
        first_problem(settings | {"bs.antennas": 8, "users.initial": 3}, base)


def test_own_names_and_the_other_convention(arrays):
    direct, bs_ris, ris_user = (np.moveaxis(arrays[name], 0, 2) for name in FIELDS)
    savemat("a.mat", {"Hd": direct, "G": bs_ris, "H": ris_user})
    settings = making.SMALL | {"channel.file": "a.mat"}
    with pytest.raises(InputError, match=r"it holds Hd, G, H\. Give .* channel\.variables"):
        first_problem(settings)
    settings["channel.variables"] = {"direct": "Hd", "bs_ris": "G", "ris_user": "H"}
    with pytest.raises(InputError, match=r'set channel\.convention = "simris"'):
        first_problem(settings)
    found = first_problem(settings | {"channel.convention": "simris"})
    assert found.effective_channel([1, 1, 1], np.zeros(96)) == pytest.approx(
        direct[..., 0] + ris_user[..., 0] @ bs_ris[..., 0], rel=1e-9, abs=0
    )
    with pytest.raises(InputError, match=r"variables\.direct: the file has no 'hd'.*'Hd'"):
        first_problem(settings | {"channel.variables.direct": "hd"})


def test_the_direct_link_may_be_left_out_but_is_not_overlooked(arrays, caplog):
    direct, settings = arrays.pop("direct"), making.SMALL | {"channel.file": "a.npz"}
    np.savez("a.npz", **arrays, carrier=3.5e9)
    with caplog.at_level("INFO", "rissim"):
        assert not first_problem(settings).direct.any()
    assert caplog.messages == [
        "Read a.npz: 15 snapshots, 4 users, 4 antennas, 96 elements on 3 surfaces; no direct link"
    ]
    np.savez("a.npz", **arrays, h_d=direct)
    with pytest.raises(InputError, match="h_d has the shape of one"):
        first_problem(settings)
    assert not first_problem(settings | {"channel.variables.direct": ""}).direct.any()


def test_one_snapshot_is_held_for_a_run_of_any_length(arrays):
    np.savez("a.npz", **arrays)
    settings = {"channel.file": "a.npz", "time.duration_s": 1, "channel.hold_snapshot": 7}
    seen = [one.problem.direct for one in making.observations(making.small(settings))]
    np.testing.assert_array_equal(seen, [arrays["direct"][7]] * 100)
    with pytest.raises(InputError, match=r"hold_snapshot: .* there is no snapshot 15"):
        rissim.Simulation(making.small(settings, {"channel.hold_snapshot": 15}))


@pytest.mark.parametrize("unit_gain", [FIELDS, ("direct",), ("bs_ris", "ris_user")])
def test_channels_with_no_path_loss_warn_unless_the_noise_matches(arrays, unit_gain, recwarn):
    np.savez("a.npz", **arrays | {name: np.exp(1j * np.angle(arrays[name])) for name in unit_gain})
    rissim.Simulation(making.small({"channel.file": "a.npz", "channel.noise_dbm": 30}))
    assert not recwarn
    with pytest.warns(rissim.ScenarioWarning, match="no path loss.* gain of -?0 dB.* 144 dB of"):
        rissim.Simulation(making.small({"channel.file": "a.npz"}))


def test_the_users_must_stay(arrays):
    np.savez("a.npz", **arrays)
    with pytest.raises(InputError, match=r"users\.arrival_rate_hz must be 0"):
        making.small({"channel.file": "a.npz", "users.arrival_rate_hz": 1})
    simulation = rissim.Simulation(making.small({"channel.file": "a.npz"}))
    simulation.step()
    simulation.remove_user("0")
    simulation.add_user("new", (0, 0))
    with pytest.raises(ControllerError, match="must stay throughout"):
        simulation.step()


def with_carriers(arrays, count):
    """As QuaDRiGa's (receivers, transmitters, carriers, snapshots), and SimRIS's conjugates."""
    direct, bs_ris, ris_user = (
        np.moveaxis(arrays[name], 0, 2)[:, :, None].repeat(count, axis=2) for name in FIELDS
    )
    return {"D": direct.conj(), "H": bs_ris, "G": ris_user.conj()}


def test_an_axis_of_one_carrier_is_ignored(arrays):
    savemat("a.mat", with_carriers(arrays, 1))
    np.savez("a.npz", **{name: array[..., None] for name, array in arrays.items()})
    for file in ("a.mat", "a.npz"):
        found = record(making.small({"channel.file": file}))
        for name in FIELDS:
            assert np.array_equal(found[name], arrays[name])


@pytest.mark.parametrize("snapshots", [15, 1])
def test_several_carriers_are_not_taken_for_snapshots(arrays, snapshots):
    np.savez("a.npz", **{k: v[..., :snapshots] for k, v in with_carriers(arrays, 20).items()})
    with pytest.raises(InputError, match=rf"D has 4 axes, \(4, 4, 20, {snapshots}\).*one carrier"):
        rissim.Simulation(making.small({"channel.file": "a.npz"}))


def test_one_carrier_in_the_other_convention_names_it(arrays):
    savemat("a.mat", with_carriers(arrays, 1))
    with pytest.raises(InputError, match=r'axis 3.*channel.convention = "simris"'):
        rissim.Simulation(making.small({"channel.file": "a.mat", "channel.convention": "rissim"}))
