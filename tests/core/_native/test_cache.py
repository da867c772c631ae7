"""Machine code is reused while its sources stay the same, and never after one changes."""

import importlib
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from numba.core import caching

from liability_core._native import cache

# The kernel holds a constant from two imports away.
SOURCES = {
    "liability_toy_far": "FACTOR = 2\n",
    "liability_toy_near": "from liability_toy_far import FACTOR\n",
    "liability_toy": (
        "from liability_core._native.compile import kernel\n"
        "from liability_toy_near import FACTOR\n"
        "@kernel\n"
        "def scale(x):\n"
        "    return FACTOR * x\n"
    ),
}


def forget():
    """Drop all that a new process would not know."""
    for name in SOURCES:
        sys.modules.pop(name, None)
    cache.source_stamp.cache_clear()
    cache._source.cache_clear()


def scale_ten():
    """The kernel's answer after a fresh import, and where its machine code came from."""
    forget()
    scale = importlib.import_module("liability_toy").scale
    return scale(10), "disk" if scale.stats.cache_hits else "compiler"


def cached_files():
    return list(Path("cache").rglob("*.nbc"))


@pytest.fixture(autouse=True)
def _compiled_once(tmp_path, monkeypatch):
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    assert scale_ten() == (20, "compiler")
    yield
    forget()


def test_unchanged_sources_are_not_compiled_again():
    assert scale_ten() == (20, "disk")


def test_an_edit_two_imports_away_replaces_the_machine_code():
    Path("liability_toy_far.py").write_text("FACTOR = 3\n")
    assert scale_ten() == (30, "compiler")
    assert len(cached_files()) == 1


def test_another_release_of_numba_compiles_again(monkeypatch):
    monkeypatch.setattr(numba, "__version__", "99.0.0")
    assert scale_ten() == (20, "compiler")


def test_a_file_cut_short_is_compiled_again():
    (file,) = cached_files()
    file.write_bytes(file.read_bytes()[:100])
    assert scale_ten() == (20, "compiler")


@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.6, 0.99])
def test_a_file_with_one_wrong_byte_is_compiled_again_and_mended(share):
    (file,) = cached_files()
    content = bytearray(file.read_bytes())
    content[int(share * len(content))] ^= 0xFF
    file.write_bytes(content)
    assert scale_ten() == (20, "compiler")
    assert scale_ten() == (20, "disk")


@pytest.mark.parametrize("has_home", [True, False])
@pytest.mark.parametrize("named_folder", ["", "cache"])
def test_a_warm_folder_is_read_after_it_becomes_read_only(monkeypatch, named_folder, has_home):
    def probe(dir, original=tempfile.TemporaryFile):
        """How Numba tries a folder. Permissions would not stop root."""
        if has_home and Path(dir).is_relative_to(Path("home").resolve()):
            return original(dir=dir)
        raise PermissionError(dir)

    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("home").resolve()))
    monkeypatch.setattr(numba.config, "CACHE_DIR", named_folder)
    scale_ten()
    monkeypatch.setattr(tempfile, "TemporaryFile", probe)
    assert scale_ten() == (20, "disk")


@pytest.mark.parametrize(
    ("owner", "name"),
    [(caching, "InTreeCacheLocator"), (caching, "FunctionCache"), (caching.Cache, "_index_key")],
)
def test_a_numba_that_lacks_a_private_name_compiles(monkeypatch, owner, name):
    monkeypatch.delitem(sys.modules, "liability_core._native.numba_cache")
    monkeypatch.delattr(owner, name)
    assert scale_ten() == (20, "compiler")
