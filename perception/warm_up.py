"""A made-up street, to run the code and the models on before the first real scan comes."""

from functools import cache

import numpy as np

from ..core.detections import Detections
from ..core.geometry.boxes import SENSOR_HEIGHT, Array

SCANS = 5
PERIOD = 0.1  # s

_CAR = np.array([14.0, 0.0, 0.75 - SENSOR_HEIGHT, 4.2, 1.8, 1.5, 0.0])
_WALLS = np.array([[0.0, side, 0.0, 60.0, 0.3, 2 * SENSOR_HEIGHT, 0.0] for side in (-9.0, 9.0)])
_CART_SPEED = 3.0  # m/s, of a thing that moves and has no class.


def made_up_scan(time: float, beams: int = 32, columns: int = 720) -> Array:
    """Walls, a parked car, and a cart that rolls across, seen from a standstill."""
    cart = np.array([8.0, _CART_SPEED * time - 5, 0.6 - SENSOR_HEIGHT, 1.0, 1.0, 1.2, 0.0])
    azimuths = (np.arange(columns) + 0.5) * 2 * np.pi / columns
    elevation, azimuth = np.meshgrid(np.radians(np.linspace(-24, -0.5, beams)), azimuths)
    flat = np.cos(elevation)
    rays = np.dstack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)]).reshape(-1, 3)
    ranges = -SENSOR_HEIGHT / rays[:, 2]
    for box in [_CAR, cart, *_WALLS]:
        to_faces = np.stack([box[:3] - box[3:6] / 2, box[:3] + box[3:6] / 2])[:, None] / rays
        enters, leaves = to_faces.min(axis=0).max(axis=1), to_faces.max(axis=0).min(axis=1)
        ranges = np.where((enters > 0) & (enters < leaves), np.minimum(ranges, enters), ranges)
    cloud = np.column_stack([rays * ranges[:, None], np.full(len(rays), 0.3)])
    return cloud[ranges < 60].astype(np.float32)


@cache
def dense_scan() -> Array:
    """As many points as a real scan has. A model's first call of a size waits for the system to hand it memory."""
    return made_up_scan(0.0, beams=64, columns=2048)


def made_up_detections(cloud: Array) -> Detections:
    """The parked car."""
    return Detections.certain(_CAR[None].copy(), np.array(["Car"]))
