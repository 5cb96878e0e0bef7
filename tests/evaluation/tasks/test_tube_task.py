import pytest

from tests.evaluation.tasks.outcomes import rates


@pytest.mark.xdist_group("tube")
def test_tube(task):
    found, _ = task("tube", "--scenario", "curve", "--episodes", 2)
    assert rates(found, "goal") == {"tube": 1, "nominal": 1, "blind": 0}
    assert found["controller"]["tube"]["in_tube_percent"] > 98
