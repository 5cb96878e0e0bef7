"""How a DeSnowNet with a learnt head is taught, with no real label.

The sparsity losses shape the CNN's residual on every scan. Added flakes teach the head. The points of a scan that was
already snowy take the network's own verdict on that scan as it was, before beams or intensity were taken from it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, binary_cross_entropy_with_logits

from .classifier import Points, SnowClassifier, at_pixels, picture_of, points_at
from .network import DeSnowConfig
from .range_image import RangeImage, filled
from .survey import Survey, survey

Lesson = tuple[Tensor, Tensor, Tensor]
"""The `cloud`, `source` and `plain` of `datasets.snow_lessons.Lesson`."""

_SURE = 1.0  # The least logit, either way, of a verdict that is learnt from.
_BESIDE_SOLIDS = 0.1  # The weight of a flake within a metre of something solid, where it does no harm.


class View(NamedTuple):
    """Surveys' `layers [B, 4, H, W]`, and some of their `points`."""

    layers: Tensor
    points: Points


class Exercise(NamedTuple):
    """For each point of the `view`: whether it `is_flake` that was added, or `is_unknown`; its `weight`, which makes up
    for the points left out; and the `cost` of judging it wrongly. `plain` shows the unknown points as they were."""

    view: View
    is_flake: Tensor
    is_unknown: Tensor
    weight: Tensor
    cost: Tensor
    plain: View | None


def _view(scans: Sequence[Survey], rows: Sequence[Tensor], width: int) -> View:
    """The first `width` columns of each scan, and its points at `rows`."""
    height, columns = scans[0].layers.shape[1:]
    parts = []
    for number, (scan, chosen) in enumerate(zip(scans, rows, strict=True)):
        points = points_at(scan, chosen)
        row, column = points.pixel // columns, (points.pixel % columns).clamp(max=width - 1)
        parts.append(points._replace(pixel=(number * height + row) * width + column))
    layers = torch.stack([scan.layers[:, :, :width] for scan in scans])
    return View(layers, Points(*map(torch.cat, zip(*parts, strict=True))))


def _sample(scan: Survey, is_flake: Tensor) -> tuple[Tensor, Tensor]:
    """The rows of every flake and dark point within reach and of a few of the rest, and their weights."""
    is_in_reach = (scan.distance < 25) & (scan.z > scan.ground + 0.3)
    is_dark = scan.brightness[scan.shade.long()].abs() < 0.15
    chance = torch.where(is_flake | (is_in_reach & is_dark), 1.0, torch.where(is_in_reach, 0.25, 0.04))
    draw = (scan.distance * 317).frac()  # As good as random, and the same each time that a scan is validated.
    rows = (draw < chance * scan.distance.sign()).nonzero()[:, 0]
    return rows, 1 / chance[rows]


def _is_beside_solids(cloud: Tensor, scan: Survey, is_flake: Tensor, rows: Tensor) -> Tensor:
    x, y = (cloud[:, :2] * 1.5 + 48).clamp(0, 95).long().unbind(1)
    cells, is_solid = x * 96 + y, ~is_flake & ((scan.z - scan.ground - 1.2).abs() < 0.7)
    counts = cloud.new_zeros(96 * 96).scatter_add(0, cells, is_solid.float()).view(1, 96, 96)
    return avg_pool2d(counts, 3, 1, 1, divisor_override=1).flatten()[cells[rows]] >= 5


def exercise_of(lessons: Sequence[Lesson], config: DeSnowConfig, width: int, caution: float) -> Exercise:
    """Removing a point that is known to be real costs `caution` times as much as leaving a flake."""
    scans, rows, columns, plain_scans, plain_rows = [], [], [], [], []
    for cloud, source, plain in lessons:
        scan, is_snowy = survey(cloud, config.rows, config.columns), len(plain) > 0
        chosen, weight = _sample(scan, source < 0)
        is_flake, cost = source[chosen] < 0, torch.ones_like(weight)
        if is_snowy:
            plain_scans.append(survey(plain, config.rows, config.columns))
            plain_rows.append(source[chosen][~is_flake])
        else:
            is_harmless = _is_beside_solids(cloud, scan, source < 0, chosen)
            cost = torch.where(is_flake, torch.where(is_harmless, _BESIDE_SOLIDS, 1.0), caution)
        scans.append(scan)
        rows.append(chosen)
        columns.append((is_flake, ~is_flake & is_snowy, weight, cost))
    is_flake, is_unknown, weight, cost = map(torch.cat, zip(*columns, strict=True))
    as_scanned = _view(plain_scans, plain_rows, width) if plain_scans else None
    return Exercise(_view(scans, rows, width), is_flake, is_unknown, weight, cost, as_scanned)


@torch.no_grad()
def _own_verdict(network: SnowClassifier, view: View) -> Tensor:
    picture = picture_of(view.layers)
    cleaned = network.cleaner(picture)
    suspicion = at_pixels(cleaned.suspicion, view.points)
    logit = network.judge(picture, cleaned, view.points).logit
    return torch.where(suspicion > network.least_suspicion, logit, suspicion)


def _thesis_images(layers: Tensor) -> Tensor:
    """The filled images `[B, 2, H, W]` of the nearest points, in which sparsity is measured."""
    no_points = layers.new_zeros([0])
    return torch.stack([filled(RangeImage(near, tone.clamp(min=0), no_points)) for near, _, tone, _ in layers])


def attempt(network: SnowClassifier, exercise: Exercise, self_taught: bool) -> tuple[dict[str, Tensor], Tensor, Tensor]:
    """The losses of the verdicts on pixels and on points; and the image and residual, for the sparsity losses."""
    (layers, points), is_unknown = exercise.view, exercise.is_unknown
    target, weight = exercise.is_flake.float(), exercise.weight * ~is_unknown
    if self_taught and exercise.plain:
        verdict = _own_verdict(network, exercise.plain)
        target[is_unknown] = (verdict > 0).float()
        weight[is_unknown] = exercise.weight[is_unknown] * (verdict.abs() > _SURE)

    picture = picture_of(layers)
    cleaned = network.cleaner(picture)
    suspicion = at_pixels(cleaned.suspicion, points)
    is_nearest = points.distance < at_pixels(picture.distance, points) + 0.05
    of_pixels = binary_cross_entropy_with_logits(suspicion, target, weight * is_nearest, reduction="sum")

    rows = ((suspicion > network.least_suspicion) & (weight > 0)).nonzero()[:, 0]
    logit = network.judge(picture, cleaned, Points(*(column[rows] for column in points))).logit
    of_points = binary_cross_entropy_with_logits(logit, target[rows], (weight * exercise.cost)[rows], reduction="sum")
    pixels = picture.valid.numel()
    losses = {"pixels": 1.5 * of_pixels / pixels, "points": 3 * of_points / pixels}
    return losses, _thesis_images(layers), cleaned.residual * picture.valid[:, None]
