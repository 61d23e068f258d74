"""Each kind of file that is easily misread, built here; and any layout of a known channel."""

import json
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, random_omega
from hypothesis import given, settings
from hypothesis import strategies as st
from matlab_files import cell, save_v73

import beamee
from beamee.reading.channel import Options
from beamee.reading.pipeline import read_channel

K, S, N, M = 3, 10, 2, 8
RNG = np.random.default_rng(0)
H = 1e-6 * RNG.normal(size=(K, S, N, M, 2)) @ [1, 1j]
OMEGA = beamee.estimate_omega(H)
PATHS = H * np.exp(-np.arange(S) / 4)[:, None, None]
SUMMED = S * beamee.estimate_omega(PATHS)
R = np.einsum("ksnm,ksnl->kml", H.conj(), H)
BEAMS = np.einsum("mi,kml,li->ki", beamee.dft_basis(M).conj(), R, beamee.dft_basis(M)).real[:, None]


def sionna(h, last=False):
    """(1, K, N, 1, M, S, 1), or with the samples last."""
    tensor = h.transpose(0, 2, 3, 1)[None, :, :, None]
    return tensor[..., None, :] if last else tensor[..., None]


@pytest.fixture
def read(tmp_path):
    """Save, and read back: Ω, and the warnings as one text."""

    def run(content, suffix=".mat", **options):
        path = tmp_path / f"drop{suffix}"
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            {".mat": scipy.io.savemat, ".npy": np.save}[suffix](path, content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            omega = beamee.load_omega(path, **options)
        return omega, " ".join(str(w.message) for w in caught if "geometry" not in str(w.message))

    return run


def assert_read(found, expected, warning=""):
    np.testing.assert_allclose(found[0], expected, rtol=1e-9, atol=1e-9 * np.max(expected))
    assert warning in found[1] if warning else found[1] == ""


def test_sionna(read):
    assert_read(read(sionna(PATHS), ".npy", layout="sionna-cir"), SUMMED)
    assert_read(read(sionna(H, last=True), ".npy", layout="sionna"), OMEGA)
    assert "sionna-cir" in read(sionna(PATHS), ".npy")[1]
    assert "sionna-cir" in read(sionna(PATHS), ".npy", layout="sionna")[1]
    uplink = sionna(H, last=True).transpose(0, 3, 4, 1, 2, 5, 6)
    with pytest.raises(ValueError, match=r"uplink.*--layout sionna-uplink"):
        read(uplink, ".npy")
    assert_read(read(uplink, ".npy", layout="sionna-uplink"), OMEGA)
    batch = np.concatenate([sionna(H, last=True), 10 * sionna(H[::-1], last=True)])
    assert "another topology" in read(batch, ".npy", layout="sionna")[1]
    assert_read(read(batch, ".npy", layout="sionna", var="[0:1]"), OMEGA)


def test_a_cross_polarised_panel(cli, tmp_path):
    np.save(tmp_path / "h.npy", H)
    run = cli("estimate", tmp_path / "h.npy", "--layout=samples", "--array=2x2x2", "--json")
    np.testing.assert_allclose(
        json.loads(run.out)["omega"], beamee.estimate_omega(H, basis=beamee.dft_basis(2, 2, 2))
    )


def test_deepmimo(read):
    scaled = H.transpose(0, 2, 3, 1) / np.sqrt(512)
    assert_read(read(scaled, ".npy", layout="deepmimo", fft_size=512), OMEGA)
    assert_read(read(scaled, ".npy", layout="deepmimo"), OMEGA / 512, "--fft-size")
    paths = PATHS.transpose(0, 2, 3, 1)
    assert_read(read(paths, ".npy", layout="deepmimo-paths"), SUMMED)
    assert "deepmimo-paths" in read(paths, ".npy", layout="deepmimo", fft_size=1)[1]
    flat = np.repeat(paths[..., :1], 6, axis=3)
    assert "look like subcarriers" in read(flat, ".npy", layout="deepmimo-paths")[1]
    users = cell([{"channel": user, "loc": np.ones(3)} for user in scaled], (1, K))
    dataset = {"DeepMIMO_dataset": cell([{"user": users, "loc": np.ones(3)}], (1, 1))}
    assert_read(read(dataset, fft_size=512), OMEGA, "deepmimo-paths")
    assert_read(read(dataset, layout="deepmimo", fft_size=512), OMEGA)


def test_matlab_axes(read):
    matlab = {"H": H.transpose(2, 3, 1, 0)}
    assert_read(read(matlab, axes="NMSK"), OMEGA)
    assert "transposed" in read(matlab, layout="samples")[1]
    with pytest.raises(ValueError, match="--axes"):
        read(matlab)
    snapshot = {"H": H[:, 0, :1].transpose(1, 2, 0)}
    assert "--axes NMK" in read(snapshot, layout="quadriga-fr")[1]
    assert_read(read(snapshot, axes="NMK"), beamee.estimate_omega(H[:, :1, :1]), "one sample")


@pytest.mark.parametrize(
    "names", [("H_real", "H_imag"), ("Hr", "Hi"), ("re_h", "im_h"), ("HRe", "HIm")]
)
def test_real_and_imaginary_parts(read, names):
    parts = dict(zip(names, (H.real, H.imag), strict=True))
    assert_read(read(parts, layout="samples"), OMEGA)
    assert "only one part" in read(parts, layout="samples", var=names[0])[1]
    stacked = np.stack([H.real, H.imag], axis=-1)
    assert_read(read(stacked, ".npy", axes="KSNM"), OMEGA)
    assert_read(read(stacked, ".npy"), OMEGA, "--layout")


def test_correlations(read):
    stack = np.moveaxis(R, 0, -1)
    assert_read(read({"R": stack}), BEAMS)
    assert_read(read(R, ".npy"), BEAMS)
    exponential = 0.7 ** np.abs(np.subtract.outer(range(M), range(M)))
    real = {"C": np.stack([exponential] * K, axis=-1)}
    assert_read(read(real), beamee.estimate_omega(transmit=[exponential] * K), "correlations")
    assert_read(read(real, axes="NMK"), [exponential] * K)
    assert_read(read({"Omega": real["C"]}), [exponential] * K)
    cells = {"R": stack[..., None, None] * [[1, 2], [3, 4]]}
    with pytest.raises(ValueError, match=r"\(8, 8, 3, 2, 2\).*--var 'R\(:,:,:,1,1\)'"):
        read(cells)
    assert_read(read(cells, var="R(:,:,:,2,1)"), 3 * BEAMS)


def station(omega):
    return {
        "position": np.ones((3, 9)),
        "ue": cell([{"Omega": user, "pos": np.ones(3)} for user in omega], (1, K)),
    }


def test_any_depth_of_cells_and_structs(read):
    assert_read(read({"bs": cell([station(OMEGA)], (1, 1))}), OMEGA)
    two = {"bs": cell([station(OMEGA), station(2 * OMEGA)], (1, 2))}
    with pytest.raises(ValueError, match=r"nesting.*--var 'bs\{1\}\.ue\.Omega'"):
        read(two)
    for var in ("bs{2}.ue.Omega", "bs(end).UE{1:3}.omega", "bs[1].ue.Omega"):
        assert_read(read(two, var=var), 2 * OMEGA)
    grid = {"Omega": cell([*OMEGA, *(2 * OMEGA)], (2, K))}
    with pytest.raises(ValueError, match=r"grid of 2 × 3.*'Omega\{1,:\}'"):
        read(grid)
    assert_read(read(grid, var="Omega{2,:}"), 2 * OMEGA)
    with pytest.raises(ValueError, match="cells of 3 cells"):
        read({"gains": cell([cell(list(OMEGA), (1, K)), cell(list(OMEGA[:2]), (1, 2))], (1, 2))})


@pytest.mark.parametrize(
    ("var", "cause"),
    [
        ("bs{3}.ue.Omega", "outside bs"),
        ("bs{0}", "outside"),
        ("bs{1}.eu", "no 'eu'"),
        ("bs{1}", "struct"),
        ("bs{x}", "cannot read"),
        ("bs{1", "cannot read"),
    ],
)
def test_bad_paths(read, var, cause):
    with pytest.raises(ValueError, match=cause):
        read({"bs": cell([station(OMEGA)] * 2, (1, 2))}, var=var)


def test_text_blocks(read):
    def rows(matrix):
        return "".join(",".join(map(repr, row)) + "\n" for row in matrix.tolist())

    assert_read(read("\n".join(map(rows, OMEGA)), ".txt"), OMEGA)
    for title in (
        "# user {}\n",
        "User {}\n" + "b," * (M - 1) + "b\n",
        "\n% Omega of UE {}, linear\n",
    ):
        assert_read(
            read("".join(title.format(k) + rows(user) for k, user in enumerate(OMEGA)), ".txt"),
            OMEGA,
        )
    tall = OMEGA.reshape(1, -1, M)
    assert_read(read(rows(tall[0, :1]) + "\n" + rows(tall[0, 1:]), ".csv"), tall, "empty lines")
    halves = rows(tall[0, :3]) + "\n" + rows(tall[0, 3:])
    assert "stray" in read(halves, ".csv")[1]
    assert_read(read(halves, ".csv", axes="NM"), tall)


def test_rounding_error(read):
    omega = np.moveaxis(OMEGA * (OMEGA > 2e-12), 0, -1)
    for noisy in (omega - 1e-28, omega + 1e-28j):
        assert_read(read({"Omega": noisy}), np.moveaxis(omega, -1, 0))
    with pytest.raises(ValueError, match="negative") as refusal:
        read({"Omega": omega - 1e-13})
    assert "--db" not in str(refusal.value)


def test_numpys_order_in_a_mat_file(read):
    omega = random_omega(0, (2, 4, 8))
    assert_read(read({"omega": omega}), np.moveaxis(omega, -1, 0), "--axes KNM")
    assert "the file has K = 2" in read({"omega": random_omega(0, (2, 8, 4)), "K": 2})[1]


def test_old_formats_and_code_pages(read, tmp_path):
    scipy.io.savemat(tmp_path / "v4.mat", {"Omega": OMEGA[0], "name": "drop"}, format="4")
    assert_read(read((tmp_path / "v4.mat").read_bytes()), OMEGA[:1])
    with pytest.raises(ValueError, match="truncated"):
        read((tmp_path / "v4.mat").read_bytes()[:60])
    for title, encoding in (("電力表 1", "cp932"), ("功率", "big5"), ("診斷", "gbk")):
        text = json.dumps({"title": title, "omega": OMEGA.tolist()}, ensure_ascii=False)
        assert_read(read(text.encode(encoding), ".json"), OMEGA)


def test_no_advice_to_scale_a_doubtful_variable(cli, tmp_path):
    scipy.io.savemat(
        tmp_path / "a.mat", {"positions": np.arange(24.0).reshape(3, 8), "gains": OMEGA[0, 0]}
    )
    err = cli("solve", tmp_path / "a.mat").err
    assert "wrong variable" in err and "--path-loss" not in err


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["KNM", "KSNM", "KSPNM"]).flatmap(
        lambda axes: st.permutations(axes).map("".join)
    ),
    st.lists(st.sampled_from(["struct", "cell"]), max_size=3),
    st.booleans(),
    st.sampled_from(["v7", "v7.3", "json", "h5", "npz"]),
)
def test_any_order_nesting_and_format_gives_the_same(
    tmp_path_factory, axes, nesting, by_user, kind
):
    source = {3: OMEGA, 4: H, 5: H.reshape(K, 5, 2, N, M) / np.sqrt(2)}[len(axes)]
    value = source.transpose([[a for a in "KSPNM" if a in axes].index(a) for a in axes])
    name, matlab = "omega" if len(axes) == 3 else "H", kind.startswith("v7")
    if kind == "json":
        value = (
            value.tolist()
            if name == "omega"
            else {"real": value.real.tolist(), "imag": value.imag.tolist()}
        )
    tree = {name: value}
    if matlab and by_user:
        tree = {
            "ue": cell([{name: user} for user in np.moveaxis(value, axes.index("K"), 0)], (K, 1))
        }
    for step in nesting * (kind != "npz"):
        tree = {
            "part": cell([tree], (1, 1)) if step == "cell" and matlab else tree,
            "xyz": [1.0, 2.0],
        }
    path = tmp_path_factory.mktemp("any") / f"drop.{'mat' if matlab else kind}"

    def write_hdf5(group, tree):
        for key, item in tree.items():
            write_hdf5(group.create_group(key), item) if isinstance(
                item, dict
            ) else group.create_dataset(key, data=item)

    if kind == "h5":
        with h5py.File(path, "w") as file:
            write_hdf5(file, tree)
    elif kind == "json":
        path.write_text(json.dumps(tree))
    else:
        {"v7": scipy.io.savemat, "v7.3": save_v73, "npz": lambda p, t: np.savez(p, **t)}[kind](
            path, tree
        )
    np.testing.assert_allclose(read_channel(path, Options(axes=axes)).users, OMEGA, rtol=1e-9)


def test_inspect_spells_out_shapes_and_says_who_wrote_the_file(cli, tmp_path):
    for name, shape in (("a.npz", "3 × 2 × 8"), ("a.mat", "2 × 8 × 3")):
        cli("generate", "-K3", "-N2", "-M8", "--out", tmp_path / name)
        printed = " ".join(cli("inspect", tmp_path / name).out.split())
        assert "format_version one real number" in printed
        assert f"omega {shape} real numbers" in printed
        assert "The file was written by beamee, and holds a channel." in printed
    report = json.loads(cli("inspect", tmp_path / "a.npz", "--json").out)
    assert report["variables"]["omega"] == "(3, 2, 8) real"


def test_inspect(cli, tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"bs": cell([station(OMEGA)] * 2, (1, 2))})
    run = cli("inspect", path)
    assert run.code == 0 and "bs.position" in run.out and "not read as a channel" in run.out
    run = cli("inspect", path, "--var", "bs{1}.ue.Omega", "--plot", tmp_path / "a.png")
    assert (
        "because it was asked for" in run.out and f"{10 * np.log10(OMEGA[0].mean()):.1f}" in run.out
    )
    assert (tmp_path / "a.png").exists() and cli("inspect", tmp_path / "a.png").code == 2


def test_the_outcome_cannot_be_changed():
    channel = read_channel(ROOT / "tests/data/v1/problem.json", Options())
    with pytest.raises(ValueError, match="read-only"):
        channel.users[0][0, 0] = 1
    with pytest.raises(TypeError):
        channel.parameters["xi"] = 1


def test_a_panel_stored_by_the_first_release_keeps_its_geometry():
    assert read_channel(ROOT / "tests/data/v1/planar.json", Options()).geometry.array == [2, 3]


SHARED = {
    "sionna_cir": {"layout": "sionna-cir"},
    "deepmimo_paths": {"layout": "deepmimo-paths"},
    "deepmimo_ofdm_scale": {"layout": "deepmimo", "fft_size": 12},
    "sionna_uplink": {"layout": "sionna-uplink"},
    "sionna_dualpol": {"layout": "sionna", "array": (2, 4, 2)},
    "matlab_axes": {"axes": "NMSK"},
    "multicell_correlation": {"var": "R(:,:,:,1,1)"},
    "savemat_python_order": {"axes": "KNM"},
}


def test_every_shared_file_is_right_or_doubted_or_refused(shared, cli):
    inputs = [path for path in (shared / "misread").glob("*_a.*") if path.suffix != ".npz"]
    assert len(inputs) >= 20
    for path in inputs:
        kind, twin = path.stem.removesuffix("_a"), path.with_suffix(".npz")
        options = SHARED.get(kind, {})
        if options or not twin.exists():
            run = cli("solve", path)
            assert run.code == 2 or "warning" in run.err, kind
        if twin.exists():
            flags = [
                f"--{k.replace('_', '-')}={'x'.join(map(str, v)) if k == 'array' else v}"
                for k, v in options.items()
            ]
            assert cli("solve", path, *flags).code == 0, kind
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found, expected = beamee.load_omega(path, **options), np.load(twin)["omega"]
            np.testing.assert_allclose(
                found, expected, rtol=1e-5, atol=1e-9 * expected.max(), err_msg=kind
            )


def test_inspect_takes_one_file_a_user_as_the_other_commands_do(cli, tmp_path):
    for k in (1, 2):
        np.savetxt(tmp_path / f"user{k}.csv", np.full((2, 4), k * 1e-12), delimiter=",")
    for files in ([tmp_path], sorted(tmp_path.iterdir())):
        report = json.loads(cli("inspect", *files, "--json").out)
        assert report["n_rx"] == [2, 2] and len(report["variables"]) == 2
        assert report["gains_db"] == pytest.approx([-120, -116.99], abs=0.01)
    np.savetxt(tmp_path / "user3.csv", np.full((2, 5), 1e-12), delimiter=",")
    assert "same number of beams" in " ".join(cli("inspect", tmp_path).out.split())
