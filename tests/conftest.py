import os
from pathlib import Path

os.environ |= {
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
    "OMP_NUM_THREADS": "1",
    "GLOO_SOCKET_IFNAME": "lo",
}

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from wideberth.core.errors import WideberthError, import_open3d

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("WIDEBERTH_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Indexes of datasets go here, not among the user's."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def open3d():
    """A machine may have the package without the system libraries that it loads."""
    try:
        return import_open3d()
    except WideberthError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def sumo():
    """As with Open3D, its system libraries may be missing."""
    from wideberth.maps.city import sumo_home

    try:
        sumo_home()
    except WideberthError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def samples():
    if "WIDEBERTH_SAMPLES" not in os.environ:
        pytest.skip("WIDEBERTH_SAMPLES does not name a folder of real samples")
    return Path(os.environ["WIDEBERTH_SAMPLES"]).resolve()


@pytest.fixture
def blank_pictures(monkeypatch):
    """For a test that repeats one report many times. Its figures are made, but not rendered, which is slow."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def street():
    """A simulated frame of a quarter turn, with cars in it."""
    from wideberth.datasets.collections.simulated import SimulatedFrames, SimulationOptions

    return SimulatedFrames("train", SimulationOptions())[3]


@pytest.fixture(scope="session")
def detector_file(tmp_path_factory):
    from wideberth.cli.main import main

    path = tmp_path_factory.mktemp("exported") / "detector.pt"
    assert main(["export", "detector", "--out", str(path)]) == 0
    return path


@pytest.fixture(scope="session")
def detector(detector_file):
    from wideberth import load_detector

    return load_detector(detector_file)


@pytest.fixture
def run(capsys):
    """Run a command here, and return what it printed. With `fails`, it must end with an error."""
    from wideberth.cli.main import main

    def run(*arguments, fails=False):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (status != 0) == fails, printed.out + printed.err
        return printed.err if fails else printed.out

    return run
