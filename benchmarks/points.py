"""Point operations, beside their obvious versions and fpsample."""

from pathlib import Path

import fpsample
import torch

from benchmarks.common import published_input, race
from tests import reference
from wideberth.models.detector.points import Points, farthest_points, take
from wideberth.models.detector.search import within_radius


def run(scan: Path | None) -> None:
    xyz = torch.from_numpy(published_input(scan)[:, :3]).contiguous()
    points = Points(xyz, torch.zeros(len(xyz), dtype=torch.long))
    race(
        {
            "4,096 of 16,384 farthest points, block-wise": lambda: farthest_points(points, 0.25),
            "  exact, as a torch loop": lambda: reference.farthest_points(xyz, 4096),
            "  exact, fpsample": lambda: fpsample.fps_sampling(xyz.numpy(), 4096),
            "  exact, fpsample with k-d buckets": lambda: fpsample.bucket_fps_kdline_sampling(xyz.numpy(), 4096, 7),
        },
        repeats=3,
    )
    centres = take(points, farthest_points(points, 0.25))
    race(
        {
            "their neighbours within 0.5 m, by grid": lambda: within_radius(points, centres, 0.5),
            "  from all distances": lambda: reference.ball_query(xyz, centres.xyz, 0.5, 32),
        },
        repeats=2,
    )
