"""The demo's index, of folders that hold stored results and made-up pictures."""

import html
import json
import re
import shutil

from matplotlib.figure import Figure

from tests.writers import ROOT, write
from wideberth.cli.demo import LANES, write_index
from wideberth.evaluation.reports.report import Picture, Report, render

RESULTS = ROOT / "tests/released/data/0.2.0/results"
LOG = "step,val/score,val/loss\n1,40.5,0.75\n2,61.25,0.5\n3,55,0.625\n"
TRACKED = {"scans": 30, "metres": 23.2, "tracks": {"Car": 4, "Pedestrian": 1}}


def made_up_demo(out):
    """Returns the sources of every report's first picture, and of the one that only `replay` and `detector` want."""
    pictures = [Picture("First", Figure((0.1, 0.1))), Picture("Frame 000001", Figure((0.2, 0.1)))]
    report = render(Report("A task", "", {}, pictures))
    for step in (step for lane in LANES for step in lane):
        folder = out / step.folder
        if step.command.startswith("train"):
            write(folder / "config.yaml", f"network: {step.folder.removeprefix('train-')}")
            write(folder / "logs/version_0/metrics.csv", LOG)
            write(folder / "example.png", b"")
            continue
        if step.folder == "track":
            write(folder / "config.yaml", "task: track")
            write(folder / "metrics.json", json.dumps(TRACKED))
            write(folder / "picture.png", b"")
        else:
            shutil.copytree(RESULTS / step.folder.replace("scenarios", "drive"), folder)  # That release has none.
        write(folder / "report.html", report)
    return [picture.source for picture in pictures]


def test_each_entry_has_a_link_a_picture_and_its_main_figure(tmp_path):
    first, frame = made_up_demo(tmp_path)
    write_index(tmp_path)
    page = html.unescape((tmp_path / "index.html").read_text())
    cards = re.findall(r'<a href="(.+?)">.*?<img src="(.+?)".*?<strong>(.+?)</strong>', page, re.DOTALL)
    assert all((tmp_path / address).exists() for address, _, _ in cards)
    shown = {address.split("/")[0]: (picture, figure) for address, picture, figure in cards}
    assert len(shown) == sum(map(len, LANES))
    assert shown["replay"] == (frame, "pu-rrt: 3 of 4 arrived, 0 collided")
    assert shown["detector"] == (frame, "Car bird's-eye AP (%): 0")
    assert shown["desnow"] == (first, "desnownet: IoU 0.247")
    assert shown["track"] == ("track/picture.png", "5 tracks")
    assert shown["train-detector"] == ("train-detector/example.png", "AP (%): 61.25")
    assert shown["train-parking"][1] == "Loss: 0.5"
