import pytest

from tests import writers


@pytest.fixture
def task(run, tmp_path):
    """Run a planning task from its command, and return its metrics and episodes."""

    def task(*arguments):
        out = tmp_path / "out"
        run("eval", *arguments, "--workers", 1, "--players", int(arguments[0] != "drive"), "--out", out)
        assert "Episodes" in (out / "report.html").read_text()
        assert not [each["error"] for each in writers.episodes(out) if "Error" in each.get("error", "")]
        return writers.metrics(out), writers.episodes(out)

    return task
