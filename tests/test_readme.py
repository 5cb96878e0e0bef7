import re
from pathlib import Path

from tests.writers import ROOT, write_bag


def test_the_readmes_commands_and_program_run_as_typed(tmp_path, monkeypatch, run, street, capsys):
    readme = (ROOT / "README.md").read_text()
    monkeypatch.chdir(tmp_path)
    for name in ("scan", "0000", "0001", "0002"):
        street.cloud.tofile(f"{name}.bin")
    write_bag(tmp_path / "drive.bag", street.cloud, messages=3)
    for command in re.findall(r"^wideberth (.*)", readme, flags=re.MULTILINE):
        run(*command.split())
    assert all(Path(name).exists() for name in ("tracked/report.html", "found/scan.json", "clean/scan.bin"))
    exec(re.search(r"```python\n(.*?)```", readme, flags=re.DOTALL)[1], {})
    assert "[[[" in capsys.readouterr().out
