import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from wideberth.core.detections import Detections
from wideberth.perception.tracking import matching
from wideberth.perception.tracking.pairs import best_pairs, meeting
from wideberth.perception.tracking.tracker import Tracker


@pytest.mark.parametrize("extent", [(3, 3), (60, 8), (8, 60)])
@pytest.mark.parametrize("counts", [(40, 70), (0, 5), (5, 0)])
def test_the_sweep_finds_each_pair_that_meets_once(rng, extent, counts):
    first, second = (rng.integers(0, extent, (count, 2)).astype(float) for count in counts)
    own, theirs = (rng.integers(0, 4, (count, 2)) / 2 for count in counts)
    expected = np.argwhere((np.abs(first[:, None] - second) <= own[:, None] + theirs).all(axis=2))
    assert sorted(np.column_stack(meeting(first, own, second, theirs)).tolist()) == expected.tolist()


@pytest.mark.parametrize("density", [0, 0.03, 0.1, 1])
def test_the_best_pairs_gain_as_much_as_the_hungarian_method_on_the_whole_table(rng, density):
    for _ in range(20):
        gains = rng.integers(1, 9, (25, 30)) * (rng.random((25, 30)) < density) / 2
        rows, columns = best_pairs(*gains.nonzero(), gains[gains > 0])
        assert len(set(rows)) == len(set(columns)) == np.count_nonzero(gains[rows, columns])
        assert gains[rows, columns].sum() == gains[linear_sum_assignment(gains, maximize=True)].sum()


def test_leaving_distant_pairs_out_changes_no_track(rng, monkeypatch):
    def every_pair(centres, halves, other_centres, other_halves):
        return np.indices((len(centres), len(other_centres))).reshape(2, -1)

    def scan():
        boxes = rng.uniform([0, 0, 0, 0.3, 0.3, 1, -3], [40, 25, 0, 9, 2.5, 2, 3], (40, 7))
        return Detections.of(boxes, rng.choice(["Car", "Pedestrian", "Cyclist", "Unknown"], 40), rng.random(40))

    def lineages():
        tracker, found = Tracker(), []
        for step, detections in enumerate(scans):
            tracker.update(detections, step / 10)
            found.append(tracker.lineage.tolist())
        return found

    scans = [scan() for _ in range(20)]
    pruned = lineages()
    monkeypatch.setattr(matching, "meeting", every_pair)
    assert lineages() == pruned
