"""The folder of compiled programs."""

import os

import pytest

from isjax.cli import cache


@pytest.fixture
def variables(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    return os.environ


def test_the_oldest_programs_go_and_nothing_else(variables, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "LARGEST", 25)
    (folder := tmp_path / "isjax").mkdir(0o700)
    for age, name in enumerate(["jit_a-cache", "jit_b-cache", "jit_c-cache", "notes"]):
        (folder / name).write_bytes(bytes(10))
        os.utime(folder / name, (0, 100 - age))
    cache.keep_compilations()
    assert variables["JAX_COMPILATION_CACHE_DIR"] == str(folder)
    assert sorted(own.name for own in folder.iterdir()) == ["jit_a-cache", "jit_b-cache", "notes"]


def test_it_is_off_on_request_and_where_the_folder_is_unusable_or_shared(variables, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared").chmod(0o777)
    for value in ("", tmp_path / "file" / "below", tmp_path / "shared"):
        variables["ISJAX_CACHE"] = str(value)
        cache.keep_compilations()
        assert "JAX_COMPILATION_CACHE_DIR" not in variables
