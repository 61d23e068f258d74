"""Files as simulators and neural networks leave them, built here from one known channel."""

import pickle
import re
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from matlab_files import cell, save_v73

import beamee
from beamee.reading.channel import Options
from beamee.reading.pipeline import read_channel


def paths(users=3, rx=2, tx=8, rays=5, times=4, seed=0):
    """(K, N, M, path, time): rays in a narrow sector for each user, each with a Doppler shift."""
    rng = np.random.default_rng(seed)
    size = (users, 1, 1, rays, 1)
    sector = np.linspace(0.5, 5.5, users).reshape(-1, 1, 1, 1, 1)
    phase = (sector + 0.15 * rng.normal(size=size)) * np.arange(tx)[:, None, None]
    phase = phase + rng.uniform(-3, 3, size) * np.arange(rx)[:, None, None, None]
    phase = phase + rng.uniform(-3, 3, size) * (1 + np.arange(times))
    return 1e-6 * rng.uniform(0.3, 1, size) * np.exp(1j * phase)


def omega_of(h, added=True):
    """Ω of (K, N, M, path, time) by its definition, apart from beamee's estimator."""
    beams = np.fft.fft(h, axis=2, norm="ortho")
    modes = np.linalg.svd(beams.reshape(*h.shape[:2], -1), full_matrices=False)[0]
    powers = np.abs(np.einsum("kni,knmpt->kimpt", modes.conj(), beams)) ** 2
    return (powers.sum(axis=3) if added else powers.mean(axis=3)).mean(axis=3)


def trimmed(array):
    """Without trailing axes of length 1, as MATLAB keeps it."""
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def split(h, axis):
    return np.stack([h.real, h.imag], axis=axis)


WRITERS = {
    "npy": lambda path, tree: np.save(path, next(iter(tree.values()))),
    "npz": lambda path, tree: np.savez(path, **tree),
    "scipy.mat": scipy.io.savemat,
    "mat": lambda path, tree: save_v73(
        path, {name: trimmed(value) for name, value in tree.items()}
    ),
}


def opened(path, **options):
    """Ω, and the warnings as one text. Those on geometry are left out, as few rays fit any."""
    channel = read_channel(path, Options(**options))
    doubts = [n.text for n in channel.notes if n.doubt and n.topic != "geometry"]
    return np.array(channel.users), " ".join(doubts)


@pytest.fixture
def read(tmp_path):
    def run(kind, tree, **options):
        path = tmp_path / f"drop.{kind}"
        WRITERS[kind](path, tree if isinstance(tree, dict) else {"array": tree})
        return opened(path, **options)

    return run


def assert_read(found, expected, warning=""):
    np.testing.assert_allclose(found[0], expected, rtol=1e-5, atol=1e-6 * expected.max())
    assert warning in found[1] if warning else found[1] == ""


SIZES = [{}, {"times": 1}, {"rx": 1}, {"users": 1}, {"rays": 1}, {"users": 1, "rx": 1, "times": 1}]


@pytest.mark.parametrize("sizes", SIZES, ids=str)
@pytest.mark.parametrize("kind", WRITERS)
def test_sionna_with_and_without_a_batch(read, kind, sizes):
    h = paths(**sizes)
    down = h[:, :, None]
    up = down.transpose(2, 3, 0, 1, 4, 5)
    for layout, a in (("sionna-cir", down), ("sionna-cir-uplink", up)):
        assert_read(read(kind, a, layout=layout), omega_of(h))
        assert_read(read(kind, a[None], layout=layout), omega_of(h))
    if kind != "npy":
        assert_read(read(kind, {"a": down, "tau": np.ones((len(h), 1, 5))}), omega_of(h))


@pytest.mark.parametrize("kind", WRITERS)
def test_sionna_rt_with_other_transmitters(read, kind):
    h = paths(times=1)
    two = np.stack([h, 2 * h], axis=2)
    with pytest.raises(ValueError, match=r"2 base stations.*h\[:, :, 0:1\]"):
        read(kind, two, layout="sionna-cir")
    assert_read(read(kind, two, layout="sionna-cir", var="[:, :, 1:2]"), 4 * omega_of(h))
    with pytest.raises(ValueError, match="this is an uplink"):
        read(kind, h[:, :, None].transpose(2, 3, 0, 1, 4, 5), layout="sionna-cir")


def test_sionna_rts_other_arrays(read):
    h = paths()
    a = h[:, :, None]
    assert_read(read("npy", a[..., 0], layout="sionna-cir"), omega_of(h[..., :1]))
    assert_read(read("npy", a, layout="sionna"), omega_of(h, added=False))
    assert_read(read("npy", split(a, 0), layout="sionna-cir"), omega_of(h), "--axes CKNSMPS")
    np.testing.assert_allclose(beamee.estimate_omega(a, "sionna-cir"), omega_of(h))
    np.testing.assert_allclose(beamee.estimate_omega(list(a), "sionna-cir"), omega_of(h))
    uplink = paths(rx=1)[:, :, None].transpose(2, 3, 0, 1, 4, 5)
    assert "Sionna RT" in read("scipy.mat", uplink, layout="sionna-cir")[1]


@pytest.mark.parametrize("sizes", SIZES, ids=str)
@pytest.mark.parametrize("kind", ["npy", "mat"])
def test_deepmimo_with_time(read, kind, sizes):
    h = paths(**sizes)
    assert_read(read(kind, h, layout="deepmimo-paths"), omega_of(h))
    carriers = np.fft.fft(h, 16, axis=3)
    assert_read(read(kind, carriers / 8, layout="deepmimo", fft_size=64), omega_of(h))


def test_deepmimos_paths_over_time_are_not_taken_for_subcarriers(read):
    h = paths(rays=10) * np.exp(-np.arange(10) / 4)[:, None]
    assert "deepmimo-paths" in read("npy", h, layout="deepmimo", fft_size=1)[1]


@pytest.mark.parametrize("kind", ["scipy.mat", "mat"])
def test_quadrigas_users_on_a_last_axis(read, kind):
    for users, rays in ((2, 5), (3, 1), (100, 5)):
        h = paths(users=users, rays=rays, times=1)
        joined = {"coeff": np.moveaxis(h[..., 0], 0, -1)}
        assert "counts users, give --axes NMPK" in read(kind, joined)[1]
        assert "--axes NMSK" in read(kind, joined, layout="quadriga-fr")[1]
        assert_read(read(kind, joined, axes="NMPK"), omega_of(h), "one sample" * (rays == 1))
    h = paths()
    assert_read(read(kind, {"coeff": np.moveaxis(h, 0, -1)}), omega_of(h))
    assert_read(read(kind, {"coeff": h[0]}), omega_of(h[:1]))
    fading = np.random.default_rng(0).normal(size=(1, 2, 8, 1, 200, 2)) @ [1, 1j]
    assert_read(read(kind, {"coeff": fading[0]}), omega_of(fading))


def write_links(path, users, order=None, sizes=None, masts=None):
    """quadriga-lib's layout, from each user's list of snapshots (rx, tx, path)."""
    order = order or list(range(1, len(users) + 1))
    with h5py.File(path, "w") as file:
        file["ChannelDims"] = np.uint32(sizes or [len(order), 1, 1, 1])
        file["Order"], file["Version"] = np.uint32(order), np.uint32(3)
        file.create_dataset("ChannelRef", (len(order),), h5py.ref_dtype)
        for k, snapshots in enumerate(users):
            link = file.create_group(f"channel_{k + 1}")
            link.attrs["tx_position"] = [masts[k] if masts else 0, 0, 25]
            for index, snapshot in enumerate(snapshots):
                group = link.create_group(f"Snap_{index}") if len(snapshots) > 1 else link
                group["coeff_re"], group["coeff_im"] = snapshot.real.T, snapshot.imag.T
                group["delay"] = np.ones((snapshot.shape[2], 1, 1))
    return path


@pytest.mark.parametrize("sizes", [*SIZES, {"users": 11, "times": 1}], ids=str)
def test_quadriga_libs_links(tmp_path, sizes):
    h = paths(**sizes)
    path = write_links(tmp_path / "a.h5", np.moveaxis(h, -1, 1))
    assert_read(opened(path), omega_of(h))
    assert_read(opened(path, layout="quadriga-coeff"), omega_of(h))


def test_quadriga_libs_slots_and_unequal_snapshots(tmp_path):
    h = paths(users=4)
    h[0, ..., 2:, 1] = h[1, ..., 0] = h[3] = 0
    users = [[s[..., s[0, 0] != 0] for s in user] for user in np.moveaxis(h, -1, 1)]
    path = tmp_path / "a.h5"
    write_links(path, users, [0, 3, 0, 1, 4, 2, 0])
    assert_read(opened(path), omega_of(h[[2, 0, 3, 1]]))
    assert_read(opened(path, var="coeff{1:2}"), omega_of(h[[2, 0]]))
    stored = opened(path, var="channel_3.Snap_0.coeff", axes="PMN")
    np.testing.assert_allclose(stored[0], omega_of(h[2:3, ..., :1]))

    write_links(path, users, sizes=[2, 2, 1, 1], masts=[0, 9, 0, 9])
    with pytest.raises(ValueError, match=r"grid of 2 × 2.*'coeff\{1,:\}'"):
        opened(path)
    assert_read(opened(path, var="coeff{1,:}"), omega_of(h[[0, 2]]))
    assert_read(opened(path, var="coeff{:,1}"), omega_of(h[:2]), "one base station")

    with h5py.File(write_links(path, users), "a") as file:
        del file["channel_2/Snap_1/coeff_im"]
    with pytest.raises(ValueError, match="in channel_2, coeff_re and coeff_im"):
        opened(path)
    with pytest.raises(ValueError, match="Order"):
        opened(write_links(path, users, [1, 7]))


def samples(**sizes):
    """(K, S, N, M), and its Ω."""
    h = paths(times=24, **sizes).sum(axis=3, keepdims=True)
    return h[:, :, :, 0].transpose(0, 3, 1, 2), omega_of(h)


@pytest.mark.parametrize("axis", range(5))
@pytest.mark.parametrize("options", [{"layout": "samples"}, {"axes": "KSNM"}], ids=str)
def test_parts_on_any_axis(read, axis, options):
    named = "KSNM"[:axis] + "C" + "KSNM"[axis:]
    h, omega = samples(rx=3)
    assert_read(read("npy", split(h, axis), **options), omega)
    assert_read(read("npy", split(h, axis)), omega, "--layout")
    h, omega = samples(users=2, rx=2)  # Three axes have the length 2.
    assert_read(read("npy", split(h, axis), **options), omega, f"--axes {named}" * (axis < 4))
    assert_read(read("npy", split(h, axis), axes=named), omega)
    np.testing.assert_allclose(beamee.estimate_omega(split(h, axis), axes=named), omega)


def test_parts_are_not_sought_by_beams_where_these_cannot_tell(read):
    rng = np.random.default_rng(0)
    for step in np.linspace(0, 0.5, 11):  # Near broadside, a ray is much like its mirror image.
        phases = step * np.arange(8) + rng.uniform(-3, 3, (3, 1, 1)) + [[0], [0.3]]
        h = 1e-6 * np.exp(1j * phases)[..., None, None]
        found = read("npy", split(h[:, :, None], 0), layout="sionna-cir")
        assert_read(found, omega_of(h), "--axes CKNSMPS")


def test_a_last_axis_of_two_users_is_not_taken_for_parts_in_silence(read):
    h, _ = samples(users=2, rx=3)
    parts = split(h.transpose(2, 3, 1, 0), 3)
    assert "speak for --axes NMSCK" in read("mat", {"H": parts}, axes="NMSK")[1]


def test_parts_in_place_of_one_antenna(read):
    h, omega = samples(rx=1)
    for axis, named in ((2, "KSCM"), (3, "KSMC")):
        parts = split(h[:, :, 0], axis)
        assert_read(read("npy", parts, layout="samples"), omega, f"--axes {named}")
        assert_read(read("npy", parts, axes="KSM"), omega)
        users = {"H": cell(list(parts), (1, 3))}
        assert_read(read("scipy.mat", users, axes=named), omega)
    assert "--axes KSCM" in read("npy", split(h[:, :, 0], 2), axes="KSNM")[1]
    with pytest.raises(ValueError, match="axis C"):
        read("npy", h.real, axes="KSCM")


@pytest.mark.parametrize(
    "names",
    [
        "H_I H_Q",
        "H_real_train H_imag_train",
        "H_re_dl H_im_dl",
        "real imaginary",
        "H_real H_img",
        "real_part imag_part",
        "ReH ImH",
        "h_r h_i",
    ],
)
def test_names_of_parts(read, names):
    h, omega = samples()
    names = names.split()
    assert_read(read("npz", dict(zip(names, split(h, 0), strict=True)), layout="samples"), omega)
    records = np.rec.fromarrays([h.imag, h.real], names=names[::-1])
    assert_read(read("npy", records, layout="samples"), omega)


def test_samples_that_are_not_complex(read):
    h, _ = samples(rx=3)
    side_by_side = np.concatenate([h.real, h.imag], axis=-1)
    assert "side by side" in read("npy", side_by_side, layout="samples")[1]
    assert "magnitudes" in read("npy", np.abs(h), layout="samples")[1]
    assert "offset" in read("npy", 0.5 + 1e4 * split(h, 2), axes="KSCNM")[1]
    assert "offset" in read("npy", 0.5 + 0.5j + 1e4 * h, layout="samples")[1]
    with pytest.raises(ValueError, match=r"negative.*real and imaginary"):
        read("npy", side_by_side[:, :, 0])


def stretched(values, axis=None):
    values = values - values.min(axis=axis, keepdims=True)
    return values / values.max(axis=axis, keepdims=True)


@pytest.mark.parametrize("rows", [4, 24, 300])
def test_rescaled_samples_are_not_taken_for_omega_in_silence(read, rows):
    rng = np.random.default_rng(rows)
    dense = rng.normal(size=(rows, 128))
    sparse = dense * np.exp(-(np.arange(128) % 8))
    for values in (dense, sparse):
        around_half = 0.5 + values / (2 * np.abs(values).max())
        for flat in (
            around_half,
            around_half.reshape(rows, 2, 64),
            2 * around_half,
            0.2 + around_half / 2,
            np.uint8(255 * around_half),
            stretched(values),
            stretched(values, axis=1),
        ):
            try:
                said = read("npz", {"HT": flat})[1]
            except ValueError as refusal:
                said = str(refusal)
            assert "shifted" in said


def test_other_things_that_pass_for_omega(read):
    h, omega = samples(tx=32)
    assert "N=24 antennas" in read("npy", np.abs(h[:, :, 0]) ** 2)[1]
    assert "amplitudes" in read("npz", {"H_abs": np.abs(h[:, 0])})[1]
    assert_read(read("npz", {"omega": stretched(omega)}), stretched(omega))


def test_ordinary_gains_raise_no_doubt(read):
    rng = np.random.default_rng(0)
    for shape in [(2, 2, 16), (3, 4, 16), (8, 4, 64)] * 5:
        drop = beamee.generate_omega(*shape, seed=int(rng.integers(99)))
        averaged = [rng.gamma(count, 1 / count, shape) for count in (1, 4, 10, 30, 1000)]
        for gains in (drop, drop / drop.max(), rng.random(shape), np.full(shape, 0.5), *averaged):
            assert_read(read("npy", gains), gains)


@pytest.mark.parametrize("suffix", [".pt", ".npz", ".npy", ".mat", ""])
def test_pytorch_files_are_named_and_never_loaded(cli, tmp_path, suffix):
    marker = tmp_path / "marker"

    class Trap:
        def __reduce__(self):
            return marker.touch, ()

    path = tmp_path / f"h{suffix}"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("archive/data.pkl", pickle.dumps(Trap()))
        archive.writestr("archive/data/0", bytes(64))
    new = path.read_bytes()
    old = [pickle.dumps(0x1950A86A20F9469CFC6C, n) + pickle.dumps(Trap(), n) for n in (0, 2, 4)]
    for data in (new, new[:80], *old, b"\x80\x02ctorch._utils\n_rebuild_tensor_v2\n"):
        path.write_bytes(data)
        run = cli("solve", path)
        assert run.code == 2 and re.search(r"PyTorch.*numpy\.save.*\.numpy\(\)", run.err, re.DOTALL)
    assert not marker.exists()
    if suffix == ".pt":
        assert "PyTorch" in cli("solve", tmp_path).err
