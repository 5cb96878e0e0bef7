"""`wideberth track`."""

from ..evaluation.drives.run import TrackOptions, track_recording
from .options import parse_options


def run(arguments: list[str]) -> None:
    example = "drive.bag --out tracked"
    track_recording(parse_options("track", TrackOptions, arguments, example, positional="recording"))
