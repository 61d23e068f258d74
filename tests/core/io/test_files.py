"""Every input form, on files that the tests write themselves."""

import io
import json
import pickle
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import random_omega
from matlab_files import cell, save_v73

import beamee

pytestmark = pytest.mark.filterwarnings("ignore:parameters in the file")
OMEGA = random_omega(0, (3, 2, 5))
MATLAB = np.moveaxis(OMEGA, 0, -1)
UNEQUAL = [random_omega(n, (n, 5)) for n in (2, 1, 4)]


def assert_users(found, expected, rtol=0):
    assert len(found) == len(expected)
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.shape == theirs.shape
        np.testing.assert_allclose(ours, theirs, rtol=rtol)


@pytest.fixture(params=["v6", "v7", "v7.3", "octave text"])
def save_mat(request, tmp_path):
    def save(variables):
        path = tmp_path / "drop.mat"
        if request.param == "v7.3":
            save_v73(path, variables)
        else:
            scipy.io.savemat(path, variables, do_compression=request.param == "v7")
        if request.param == "octave text":
            request.getfixturevalue("octave")("load drop.mat; save drop.mat")
        return path

    return save


FORMS = {
    "3-D": ({"Omega": MATLAB, "other": np.eye(3)}, OMEGA),
    "row cell": ({"OMEGA": cell(UNEQUAL, (1, 3))}, UNEQUAL),
    "column cell": ({"anything": cell(UNEQUAL, (3, 1)), "K": 3.0}, UNEQUAL),
    "struct": ({"cfg": {"omega": MATLAB, "Pmax": 2.0, "V": np.eye(5)}}, OMEGA),
    "struct with a cell": ({"cfg": {"Omega": cell(UNEQUAL, (1, 3))}}, UNEQUAL),
    "one user": ({"Omega": OMEGA[0]}, OMEGA[:1]),
    "one antenna each": ({"Omega": MATLAB[:1]}, OMEGA[:, :1]),
    "one beam": ({"Omega": MATLAB[:1, :1]}, OMEGA[:, :1, :1]),
    "a scalar": ({"Omega": 1e-12, "Pmax": 1.0}, np.full((1, 1, 1), 1e-12)),
    "single": ({"Omega": MATLAB.astype(np.float32)}, OMEGA),
    "beside an angular frequency": ({"Omega": MATLAB, "omega": 6.28}, OMEGA),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:it reads as K=3, N=1, M=1")  # More users than beams is a doubt.
def test_matlab_forms(save_mat, form):
    variables, expected = FORMS[form]
    assert_users(beamee.load_omega(save_mat(variables)), expected, 1e-7 * (form == "single"))


def test_quadriga_cells_are_estimated(save_mat):
    coeff = np.random.default_rng(0).normal(size=(2, 2, 4, 3, 5, 2)) @ [1, 1j]
    found = beamee.load_omega(
        save_mat({"coeff": cell(list(coeff), (1, 2)), "delay": np.ones((3, 5))})
    )
    assert_users(found, beamee.estimate_omega(list(coeff), "quadriga-coeff"), 1e-12)


def test_what_else_octave_saves(octave, tmp_path):
    octave(
        "users = struct('Omega', {[1 2 3], [4 5 6; 7 8 9]}); "
        "name = 'drop'; r = 1:5; f = @sin; e = [];"
        "S = sparse([0 2 0; 1 0 0]); D = diag([1 2]); "
        "save text.mat; clear f; save -v7 v7.mat; save -binary b.mat"
    )
    for name in ("text.mat", "v7.mat"):
        assert_users(
            beamee.load_omega(tmp_path / name),
            [np.array([[1, 2, 3]]), np.array([[4, 5, 6], [7, 8, 9]])],
        )
        assert_users(
            beamee.load_omega(tmp_path / name, var="s"), np.array([[[0, 2, 0], [1, 0, 0]]])
        )
        assert_users(beamee.load_omega(tmp_path / name, var="D"), [np.diag([1, 2])])
    with pytest.raises(ValueError, match="-v7"):
        beamee.load_omega(tmp_path / "b.mat")


def test_numpy_json_and_hdf5(tmp_path):
    np.save(tmp_path / "a.npy", OMEGA)
    np.savez(tmp_path / "a.npz", OMEGA)
    (tmp_path / "a.json").write_text(json.dumps(OMEGA.tolist()), encoding="utf-16")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["drop/omega"] = OMEGA
    for path in tmp_path.iterdir():
        assert_users(beamee.load_omega(path), OMEGA)
    (tmp_path / "b.json").write_text(json.dumps({"Omega": [user.tolist() for user in UNEQUAL]}))
    np.savez(tmp_path / "b.npz", omega=beamee.Problem(UNEQUAL).omega, n_rx=[2, 1, 4])
    for name in ("b.json", "b.npz"):
        assert_users(beamee.load_omega(tmp_path / name), UNEQUAL)


def test_one_file_a_user_in_numeric_order(tmp_path):
    omega = random_omega(0, (11, 2, 3))
    for k, user in enumerate(omega, 1):
        np.savetxt(tmp_path / f"user{k}.csv", user, delimiter=",")
    for source in (sorted(tmp_path.iterdir()), tmp_path, tmp_path / "user*.csv"):
        assert_users(beamee.load_omega(source), omega)
    named = [
        (tmp_path / f"user{k}.csv").rename(tmp_path / name)
        for k, name in ((1, "near.csv"), (2, "far.csv"))
    ]
    assert_users(beamee.load_omega(named), omega[:2])


CLEAN = "1.5e-12,2e-13,0\n4e-12,5.25e-12,6e-14\n"
TEXTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "title and header": "Größe of user 1, drop 2\n\nbeam 1,beam 2,beam 3\n" + CLEAN,
    "comments": "% saved today\n" + CLEAN + "# end\n",
    "empty rows and columns": ",,,\n,1.5e-12,2e-13,0,\n\n,4e-12,5.25e-12,6e-14,\n,,,\n",
    "pandas": ",0,1,2\n0,1.5e-12,2e-13,0\n1,4e-12,5.25e-12,6e-14\n",
    "numbered columns": "0,1,2\n" + CLEAN,
    "numbered rows": "1,1.5e-12,2e-13,0\n2,4e-12,5.25e-12,6e-14\n",
    "float row numbers": "1.0e+00 1.5e-12 2e-13 0\n2.0e+00 4e-12 5.25e-12 6e-14\n",
    "a title with numbers": "Omega - user 1 at 3.5 GHz\n" + CLEAN.replace(",", " "),
    "R": '"","V1","V2","V3"\n"1",1.5e-12,2e-13,0\n"2",4e-12,5.25e-12,6e-14\n',
    "named rows": "rx1,1.5e-12,2e-13,0\nrx2,4e-12,5.25e-12,6e-14",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", TEXTS)
@pytest.mark.filterwarnings("ignore:it has empty lines")
def test_text_as_people_save_it(tmp_path, form, encoding):
    (tmp_path / "user.txt").write_bytes(TEXTS[form].encode(encoding))
    assert_users(
        beamee.load_omega(tmp_path / "user.txt"), [np.loadtxt(io.StringIO(CLEAN), delimiter=",")]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0.5,0.3\n2,0.25,0.1\n", "numbering or data"),
        ("1,234;5,678\n", "decimals or thousands"),
        ("1,5;2.5\n", "mixes"),
        ("0.1,0.2,0.3\n0.4,0.5\n", "line 2 has 2 values"),
        ("0.1,,0.3\n0.4,0.5,0.6\n", "line 1, value 2: '' is empty"),
        ("n/a,0.2,0.3\n0.4,0.5,0.6\n", "line 1, value 1: 'n/a' is not a number"),
        ("#N/A,0.2,0.3\n0.4,0.5,0.6\n", "line 1, value 1: '#N/A' is not a number"),
        ("NA,0.2,NA\n0.4,0.5,0.6\n", "line 1, value 1: 'NA' is not a number"),
        ("b1,b2,b3\n0.1,0.2,\n0.3,0.4,\n", "names 3 columns"),
        ("0,15,30\n" + CLEAN, "looks like labels"),
        ("1e-12 2e-12 3e-12\n" + CLEAN, "line 1"),
        ("1+2i,3+1i\n", "complex"),
        ("0.1,nan\n", "NaN"),
        ("-120,-130\n", "--db"),
        ("0.1\n0.2\n", "transposed"),
        ("just words\n", "no rows of numbers"),
        ("", "empty"),
    ],
)
def test_unclear_text_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "user.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        beamee.load_omega(tmp_path / "user.csv")


def test_axes_decibels_and_path_loss(tmp_path):
    path = tmp_path / "drop.npy"
    np.save(path, 10 * np.log10(MATLAB))
    with pytest.raises(ValueError, match=r"K=2, N=5, M=3.*--axes"):
        beamee.load_omega(path, db=True)
    assert_users(beamee.load_omega(path, axes="n,m,k", db=True), OMEGA, 1e-13)
    scaled = beamee.load_omega(path, axes="NMK", db=True, path_loss=-100)
    np.testing.assert_allclose(scaled.mean(axis=(1, 2)), 1e-10)
    np.save(path, OMEGA[:, 0])
    assert_users(beamee.load_omega(path, axes="KM"), OMEGA[:, :1])


def test_the_command_line_says_what_it_read(cli, tmp_path):
    path = tmp_path / "drop.mat"
    scipy.io.savemat(path, {"A": 1e12 * MATLAB, "B": MATLAB, "Pmax": 2.0})
    run = cli("solve", path)
    assert run.code == 2 and all(
        word in run.err for word in ("--var", "A (2, 5, 3)", "B (2, 5, 3)")
    )
    run = cli("solve", path, "--var", "a", "--json")
    assert all(
        word in run.err for word in ("K=3, N=2, M=5", "not used: Pmax", "--path-loss=-120dB")
    )
    assert "SNR" not in cli("solve", path, "--var", "a", "--path-loss=-120dB").err


def test_doubtful_readings_warn(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"Omg": OMEGA[0, 0], "positions": np.ones((3, 8))})
    with pytest.warns(match="using the variable 'positions'"):
        beamee.load_omega(tmp_path / "a.mat")
    np.savez(tmp_path / "h.npz", h=np.ones((3, 2, 4, 8), complex))
    with pytest.warns(match="--layout"):
        beamee.load_omega(tmp_path / "h.npz")
    with pytest.warns(match="SNR"):
        beamee.Problem(1e12 * OMEGA)


def test_nothing_is_ever_unpickled(tmp_path):
    marker = tmp_path / "marker"

    class Trap:
        def __reduce__(self):
            return marker.touch, ()

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    np.savez(tmp_path / "a.npz", omega=np.array([Trap()]))
    (tmp_path / "a.dat").write_bytes(pickle.dumps(Trap()))
    for path in list(tmp_path.iterdir()):
        with pytest.raises(ValueError, match="pickle"):
            beamee.load_omega(path)
    assert not marker.exists()


def test_huge_arrays_are_refused_from_their_headers(tmp_path):
    shape, header = (50_000, 4, 50_000), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("omega.npy", header.getvalue())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("omega", shape, float, chunks=True)
    (tmp_path / "text.mat").write_text(
        "# name: Omega\n# type: matrix\n# ndims: 3\n 4 50000 50000\n"
    )
    for name, value in (("v6", MATLAB), ("nested", {"Omega": MATLAB})):
        scipy.io.savemat(tmp_path / f"{name}.mat", {"Omega": value})
        data = (
            (tmp_path / f"{name}.mat")
            .read_bytes()
            .replace(struct.pack("3i", 2, 5, 3), struct.pack("3i", *shape))
        )
        packed = zlib.compress(data[128:])
        (tmp_path / f"{name}.mat").write_bytes(data)
        (tmp_path / f"{name}7.mat").write_bytes(
            data[:128] + struct.pack("2I", 15, len(packed)) + packed
        )
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="size limit"):
            beamee.load_omega(path)


def test_truncated_matlab_files(save_mat):
    path = save_mat({"Omega": cell(UNEQUAL, (1, 3))})
    data = path.read_bytes().rstrip(b"\n")
    for length in np.linspace(1, len(data) - 9, 40).astype(int):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"drop\.mat"):
            beamee.load_omega(path)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".npy", ".json", ".csv"])
def test_foreign_files(cli, tmp_path, suffix):
    (tmp_path / f"x{suffix}").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    run = cli("solve", tmp_path / f"x{suffix}")
    assert run.code == 2 and f"x{suffix}" in run.err


def test_files_saved_by_octave_and_matlab_tools_read_as_their_twins(shared):
    twins = sorted((shared / "files").glob("*.npz"))
    assert len(twins) >= 10
    for twin in twins:
        inputs = [path for path in twin.parent.glob(f"{twin.stem}[._]*") if path != twin]
        expected = np.load(twin)
        users = [
            user[:n]
            for user, n in zip(expected["omega"], expected.get("n_rx", [None] * 99), strict=False)
        ]
        assert_users(beamee.load_omega(inputs), users, 1e-7 if "single" in twin.stem else 1e-9)


def test_results_out(cli, octave, tmp_path):
    np.save(tmp_path / "drop.npy", OMEGA)
    arguments = ["solve", tmp_path / "drop.npy", "--out", tmp_path / "r.mat", "--precoders"]
    assert cli(*arguments).code == 0
    assert cli(*arguments).code == 2 and cli(*arguments, "--force").code == 0
    printed = octave(
        "r = load('r.mat'); F = r.precoders(:, :, 2); V = fft(eye(5)) / sqrt(5);"
        "disp(r.status); printf('%.17g ', size(r.omega), size(r.power), r.omega(2, 4, 3),"
        " norm(F * F' - V * diag(r.power(:, 2)) * V'), sum(r.power(:, 2)))"
    ).split()
    assert printed[0] == "converged" and list(map(float, printed[1:7])) == [
        2,
        5,
        3,
        5,
        3,
        OMEGA[2, 1, 3],
    ]
    assert float(printed[7]) < 1e-14 < float(printed[8])
    assert cli(*arguments[:3], tmp_path / "r.csv").code == 0
    assert np.array_equal(
        np.loadtxt(tmp_path / "r.csv", delimiter=","), beamee.load(tmp_path / "r.mat").power
    )
    assert "extension" in cli(*arguments[:3], tmp_path / "r.xlsx").err
