from functools import partial

import numpy as np

from wideberth import Route
from wideberth.evaluation.scoring.forecasts import ForecastScores, Trajectories, score_forecasts
from wideberth.maps.commonroad_file import read_commonroad
from wideberth.maps.fitting import smoothed
from wideberth.perception.tracking.tracker import TrackerOptions
from wideberth.prediction.forecaster import load_forecaster
from wideberth.training.forecasting.examples import retracked_cases


def recorded(name, file):
    cars = [obstacle for obstacle in file.obstacles if obstacle.moving]
    times = np.arange(0, max(car.states[-1, 0] for car in cars) + 0.05, 0.1)
    boxes = np.ones((len(times), len(cars), 7))
    for column, car in enumerate(cars):
        known, x, y, yaw, _ = car.states.T
        for axis, values in ((0, x), (1, y), (6, np.unwrap(yaw))):
            boxes[:, column, axis] = np.interp(times, known - 1e-6, values, left=np.nan, right=np.nan)
        boxes[:, column, 3:5] = car.length, car.width
    return Trajectories(boxes, np.full(len(cars), "Car"), np.array([f"{name}/{car}" for car in range(len(cars))]))


def test_forecasts_hold_on_american_roads_and_lanes_sharpen_them(samples):
    """The lanes' constants were set on the other half of these NGSIM scenarios. Run with -s for the figures."""
    with_map, without = [], []
    for path in sorted((samples / "commonroad").glob("USA_*.xml"))[1::2]:
        file = read_commonroad(path)
        cases = retracked_cases(path.stem, [recorded(path.stem, file)], TrackerOptions(), seed=0)
        ways = [[lane, *file.lanes.onward(lane, 50)] for lane in file.lanes.lanes.values()]
        lanes = [Route.through(smoothed(np.vstack([lane.points for lane in way]))) for way in ways]
        with_map.append(score_forecasts(partial(load_forecaster().paths, lanes=lanes), cases))
        without.append(score_forecasts(load_forecaster().paths, cases))
    with_map, without = (ForecastScores.join(parts).table()["vehicle"]["moving"] for parts in (with_map, without))
    for seconds in ("1", "2", "3"):
        print(f"\n{seconds} s with lanes: {with_map[seconds]}\n{seconds} s without: {without[seconds]}")
        assert with_map[seconds]["coverage"]["95"] > 0.9
        assert without[seconds]["coverage"]["95"] > 0.9
        assert with_map[seconds]["nll"] < without[seconds]["nll"]
