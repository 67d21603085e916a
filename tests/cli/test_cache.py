"""The command's cache of compiled code."""

import os
import subprocess
import sys
import warnings

import pytest

from reljax._cli import cache


def test_the_size_limit_holds_over_all_machines(monkeypatch, tmp_path):
    monkeypatch.setenv("RELJAX_CACHE", str(tmp_path))
    monkeypatch.setenv("RELJAX_CACHE_MB", "1")
    monkeypatch.setattr(cache.jax.config, "update", lambda *_: None)
    (tmp_path / "compiled-by-hand").mkdir()
    places = []
    for machine in range(5):
        monkeypatch.setattr(cache.platform, "node", lambda machine=machine: f"container {machine}")
        places.append(cache.folder())
        with cache.compilation_cache():
            if machine < 4:  # the last one compiles nothing
                entry = cache.folder() / f"jit_f-{'a' * 64}-cache"
                entry.write_bytes(b"x" * 400_000)
                os.utime(entry, (1e9 + machine, 1e9 + machine))
    assert set(tmp_path.iterdir()) == {places[2], places[3], tmp_path / "compiled-by-hand"}


def test_damaged_and_unsigned_entries_go(tmp_path):
    a, b, d = (tmp_path / f"jit_f-{digit * 64}-cache" for digit in "abd")
    for entry in a, b:
        entry.write_bytes(b"x" * 100)
        cache._sign(entry)
    for entry in a, d, tmp_path / "my-cache":
        entry.write_bytes(b"y" * 100)
    assert cache._make_safe_to_read(tmp_path)
    assert sorted(os.listdir(tmp_path)) == [b.name, f"{b.name}.crc32", "my-cache"]
    assert not cache._make_safe_to_read(b / "inside")


def test_an_entry_that_was_cut_short_is_not_kept(monkeypatch, tmp_path):
    monkeypatch.setenv("RELJAX_CACHE", str(tmp_path))
    monkeypatch.setattr(cache.jax.config, "update", lambda *_: None)
    with cache.compilation_cache():
        (cache.folder() / f"jit_f-{'a' * 64}-cache").write_bytes(b"x")
        warnings.warn("Error writing persistent compilation cache entry for 'jit_f'", stacklevel=1)
    assert not os.listdir(tmp_path)


def test_where_it_lies(monkeypatch, tmp_path):
    monkeypatch.setenv("RELJAX_CACHE", "off")
    assert cache.folder() is None
    monkeypatch.delenv("RELJAX_CACHE")
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.folder().parent == tmp_path / "reljax"


@pytest.mark.thorough
def test_a_second_run_compiles_nothing_and_damage_changes_no_answer(tmp_path, write):
    command = [
        sys.executable,
        "-m",
        "reljax",
        "solve",
        write("a b\nb c\nc d\nd a\na c\nb d\n"),
        "--p-fail=0.3",
        "--method=monte_carlo",
        "--seed=1",
    ]

    def run():
        settings = {
            "RELJAX_CACHE": str(tmp_path / "cache"),
            "JAX_EXPLAIN_CACHE_MISSES": "1",
            "JAX_LOG_COMPILES": "1",
        }
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=True)
        return done.stdout, "PERSISTENT COMPILATION CACHE MISS" in done.stderr

    answer, missed = run()
    assert missed
    assert run() == (answer, False)
    for entry in tmp_path.glob("cache/*/*-cache"):
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run() == (answer, True)
