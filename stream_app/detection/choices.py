"""The detectors and samplings by name. Rows store a name's position here, so add at the end."""

from typing import Literal

DetectorName = Literal["adaptive", "paper"]  # Each is the module of that name; detectors.py says what it has.
Sampling = Literal["tick", "daily", "weekly", "weekly-average"]
