"""The detectors and samplings by name. Rows store a name's position here, so add at the end."""

from typing import Literal, get_args

DetectorName = Literal["adaptive", "paper", "evidence"]  # Each is a module, as detector.py describes.
Sampling = Literal["tick", "daily", "weekly", "weekly-average"]

DETECTORS: tuple[DetectorName, ...] = get_args(DetectorName)
SAMPLINGS: tuple[Sampling, ...] = get_args(Sampling)
TICK, WEEKLY_AVERAGE = SAMPLINGS.index("tick"), SAMPLINGS.index("weekly-average")
