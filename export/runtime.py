"""Exported models behind a NumPy interface."""

from .loaded_detector import Detector as Detector
from .loaded_parking_policy import ParkingPolicy as ParkingPolicy
from .loaded_snow_remover import SnowRemover as SnowRemover
