import pytest

from tests.evaluation.tasks.outcomes import rates


@pytest.mark.xdist_group("rrt")
def test_replay_on_real_frames(task, samples, detector_file):
    found, _ = task("replay", "--root", samples / "kitti", "--model", detector_file)
    collisions = rates(found, "collision")
    assert rates(found, "goal")["pu-rrt"] >= 0.7
    assert collisions["pu-rrt"] <= collisions["cl-rrt"]
    assert collisions["blind"] >= 0.3
