from dataclasses import replace

import numpy as np
import pytest

from wideberth.core.detections import Detections
from wideberth.core.labels import Labels
from wideberth.metrics.average_precision import RangeAP
from wideberth.metrics.finding import Finding
from wideberth.metrics.matching import resampled


def boxes_at(*xs):
    return np.array([[x, 0, 0, 1, 1, 1, 0] for x in xs], dtype=float).reshape(-1, 7)


def test_what_counts_as_found_and_as_false():
    labels = Labels.of(boxes_at(2, 2.1, 6, 9, 12, 15), ["Pedestrian", "Pedestrian", "Van", "Cyclist", "Car", "Car"])
    names = ["Pedestrian", "Car", "Pedestrian", "Car", "Pedestrian", "Pedestrian", "Pedestrian", "Car"]
    found = Detections.certain(boxes_at(2, 6, 9, 12, 20, 25, 40, 28), names)
    found = replace(found, scores=np.array([1, 1, 1, 0.3, 1, 1, 1, 1]))
    metric = Finding()
    metric.update(found, labels, np.array([50, 50, 50, 50, 50, 9]), found.boxes[:, 0] != 25)
    counts = {kind: [own["labels"], own["found"], own["false"]] for kind, own in metric.compute().items()}
    assert counts == {"Car": [1, 0, 1], "Pedestrian": [2, 1, 1], "Cyclist": [1, 0, 0], "Large vehicle": [1, 1, 0]}


def scored(hits):
    """Frame k has k % 3 + 1 cars, which are all found or all missed."""
    metric = RangeAP(["Car"])
    for number, is_found in hits:
        boxes = boxes_at(*range(5, 5 + 3 * (number % 3 + 1), 3))
        names, shown = np.array(["Car"] * len(boxes)), slice(len(boxes) * is_found)
        scores = np.full(len(boxes), 0.5 + number / 1000)
        metric.update(boxes[shown], names[shown], scores[shown], Labels.of(boxes, names), np.full(len(boxes), 50))
    return metric


def test_resampled_frames_are_as_if_scored_anew():
    hits, frames = [(number, number != 1) for number in range(5)], np.array([4, 1, 1, 2, 0])
    *_, (_, whole) = scored(hits).each_case("bev")
    *_, (_, anew) = scored([hits[frame] for frame in frames]).each_case("bev")
    np.testing.assert_equal(resampled(*whole, frames), anew)


def test_an_interval_is_binomial_for_frames_and_wider_for_drives():
    metric = scored([(3 * number, number < 60) for number in range(100)])
    by_frame, by_drive = (
        metric.intervals("all", drives, official=False)["Car"]["bev"]
        for drives in (["one"] * 100, [str(number // 20) for number in range(100)])
    )
    assert by_frame == pytest.approx([50, 69], abs=3)
    assert np.ptp(by_drive) > 2 * np.ptp(by_frame)
