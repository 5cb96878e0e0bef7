"""A finished run at a glance: a link, one of its pictures and its main figure."""

import html
import re
from pathlib import Path
from typing import Any

from ...core.io.files import read_json, read_text, read_yaml
from ...core.io.words import counted
from ..scoring.runs import LAST_FILE, read_run
from .report import Card, cell
from .results import CONFIG_FILE, METRICS_FILE, REPORT_FILE

_EMBEDDED_PICTURE = re.compile(r'<img src="(data:[^"]+)" alt="([^"]*)">')


def _episodes_text(methods: dict[str, Any]) -> tuple[str, str]:
    """How the first method's episodes ended, and then the others'."""
    first, *others = (
        f"{name}: {found['goal']['count']} of {found['episodes']} arrived, {found['collision']['count']} collided"
        for name, found in methods.items()
    )
    return first, "; ".join(others)


def _main_figure(folder: Path) -> tuple[str, str]:
    """The figure, and what it stands beside or was measured on."""
    config = read_yaml(folder / CONFIG_FILE)
    if "network" in config:
        figures = read_run(folder).figures
        name, figure = ("AP (%)", "val/score") if config["network"] == "detector" else ("Loss", "val/loss")
        return f"{name}: {cell(figures.get(figure))}", f"On held-out data. The model is {config['network']}.pt."
    metrics = read_json(folder / METRICS_FILE)
    if config["task"] == "detector":
        figures = read_run(folder).figures
        detail = f"In {counted(metrics['frames'], 'frame')}."
        if (share := figures.get("Car/coverage_90")) is not None:
            detail += f" The 90% intervals hold {share:.0%} of the box errors."
        return f"Car bird's-eye AP (%): {cell(figures.get('Car/ap_bev'))}", detail
    if config["task"] == "desnow":
        first, *others = (f"{name}: IoU {cell(found.get('iou'))}" for name, found in metrics["methods"].items())
        return first, "; ".join(others)
    if config["task"] == "track":
        detail = f"In {counted(metrics['scans'], 'scan')}, over {metrics['metres']:,.0f} m."
        return counted(sum(metrics["tracks"].values()), "track"), detail
    return _episodes_text(metrics["methods"])


def _report_picture(folder: Path, title: str) -> str:
    """The source of the report's first picture whose title has these words, or else of its first."""
    pictures = _EMBEDDED_PICTURE.findall(read_text(folder / REPORT_FILE))
    named = [source for source, own_title in pictures if title in html.unescape(own_title)]
    return (named or [pictures[0][0]])[0]


def run_card(folder: Path, title: str, picture: str) -> Card:
    """For a page in the folder above. `picture` is a file in the run's folder, or words of a title in its report."""
    page = REPORT_FILE if (folder / REPORT_FILE).exists() else LAST_FILE
    source = f"{folder.name}/{picture}" if (folder / picture).is_file() else _report_picture(folder, picture)
    return Card(title, f"{folder.name}/{page}", source, *_main_figure(folder))
