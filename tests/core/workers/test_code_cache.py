"""Damaged caches and full disks, on a tiny kernel. `make test-oldest` runs these too."""

import contextlib
import importlib.util
import struct
import sys

import numba
import pytest

DECORATORS = {
    "fast": "from beamee.fast.compiler.jit import cached",
    "bounds": "from beamee.reference.bounds.slab_multipliers import _compiled as cached",
}
FACTOR = 1.2345678
DAMAGE = {
    "cut": lambda content: content[: len(content) // 2],
    "empty": lambda content: b"",
    "zeros": lambda content: bytes(len(content)),
    "garbled": lambda content: content[::-1],
}


@pytest.fixture(params=DECORATORS)
def fresh(request, tmp_path, monkeypatch):
    """Import a kernel anew, as a later run does."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "tiny.py"
    source.write_text(
        f"{DECORATORS[request.param]}\n@cached\ndef scale(x):\n    return {FACTOR} * x\n"
    )

    def load():
        spec = importlib.util.spec_from_file_location("tiny", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        exec(compile(source.read_text(), source, "exec"), vars(module))
        return module.scale

    return load


def cache_files(folder):
    files = sorted(path for path in (folder / "cache").rglob("*") if path.is_file())
    assert files
    return files


def run(kernel, x=2.0):
    """Check the kernel's value, and say where its code came from."""
    assert kernel(x) == FACTOR * x
    return "compiled" if kernel.stats.cache_misses else "loaded"


@contextlib.contextmanager
def disk_with_room_for(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(fresh, tmp_path, damage):
    assert run(fresh()) == "compiled"
    for path in cache_files(tmp_path):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
        assert [run(fresh()), run(fresh())] == ["compiled", "loaded"]


def test_damage_inside_the_machine_code_gives_no_wrong_number(fresh, tmp_path):
    run(fresh())
    right, wrong = struct.pack("d", FACTOR), struct.pack("d", 2 * FACTOR)
    (path,) = (path for path in cache_files(tmp_path) if right in path.read_bytes())
    path.write_bytes(path.read_bytes().replace(right, wrong))
    assert [run(fresh()), run(fresh())] == ["compiled", "loaded"]


def test_a_file_that_can_be_neither_read_nor_replaced(fresh, tmp_path):
    run(fresh())
    for path in cache_files(tmp_path):
        path.unlink()
        path.mkdir()  # Unlike permissions, this stops the superuser too.
    with pytest.warns(UserWarning, match="cannot keep compiled code"):
        assert run(fresh()) == "compiled"


@pytest.mark.parametrize("room", [0, 2000])
def test_a_full_disk(fresh, tmp_path, room):
    kernel = fresh()
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as said, disk_with_room_for(room):
        assert run(kernel) == run(kernel, 3) == "compiled"
    assert len(said) == 1
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert [run(fresh()), run(fresh())] == ["compiled", "loaded"]


def test_a_failed_write_does_not_revive_older_code(fresh, tmp_path):
    source = tmp_path / "tiny.py"
    text = source.read_text()
    source.write_text(text.replace(str(FACTOR), "5.0"))
    assert fresh()(2.0) == 10
    source.write_text(text)
    kernel = fresh()
    with pytest.warns(UserWarning, match="cannot keep"), disk_with_room_for(2000):
        run(kernel)
    assert run(fresh()) == "compiled"


def test_each_type_of_argument_keeps_its_own_code(fresh):
    assert [run(fresh(), x) for x in (2.0, 3, 2.0, 3)] == ["compiled"] * 2 + ["loaded"] * 2
