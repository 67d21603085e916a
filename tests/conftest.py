import os
import shutil
import tempfile

import jax
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """The workers, and the processes that tests start, share what they compile for the length of one run."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp()
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    is_quick_run = config.option.markexpr.startswith("not thorough")
    # Traced code holds both forms of a kernel, and the wide one has its own run.
    if is_quick_run:
        os.environ.setdefault("RELJAX_KERNELS", "scalar")
    # XLA's older emitters compile a third faster. The thorough cases keep the compiler as users have it.
    if is_quick_run and jax.__version_info__[:2] == (0, 10):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and gives the path."""

    def save(content, name="links.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def cli(capsys):
    """Runs the command line, and gives its status, stdout and stderr."""
    from reljax._cli.main import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code
        return status, *capsys.readouterr()

    return run
