from dataclasses import replace

import numpy as np

from wideberth.simulation.backends.traffic import Traffic
from wideberth.simulation.scenarios.busy_street import busy_street
from wideberth.simulation.sensing.sensors import Sensor


def test_a_scan_kilometres_from_the_origin_is_like_one_at_it(rng):
    scene, sensor = busy_street(rng), Sensor((-12.0, -6.0, -2.0), 300)
    scene = replace(scene, scenery=[], bodies=scene.bodies[-5:], traffic=Traffic(scene.traffic.footprints[-5:]))
    here = scene.scan(sensor, np.random.default_rng(1))
    shift = np.array([3210.0, -1740.0, 0, 0, 0])
    scene.plant.state, scene.traffic = scene.state + shift, Traffic(scene.traffic.footprints + shift)
    there = scene.scan(sensor, np.random.default_rng(1))
    assert len(there.cloud) > 0.9 * len(here.cloud) > 400
    np.testing.assert_allclose(there.labels.boxes, here.labels.boxes, atol=1e-6)
