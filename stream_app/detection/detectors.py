"""What a detector is, and the step of whichever one a row names."""

from collections.abc import Callable
from importlib import import_module
from typing import Protocol, cast

from stream_app.arrays import Floats
from stream_app.detection.compiled import inner, is_inner
from stream_app.detection.row import DETECTORS, Row
from stream_app.detection.settings import Rule

Step = Callable[[Row, float, Floats], None]


class Detector(Protocol):
    """A module with these four functions. tests/detection/test_contract.py holds each detector to what they say."""

    def configure(self, row: Row, rule: Rule) -> None:
        """Writes its settings into a blank row, `warm_up` among them."""

    def step(self, row: Row, level: float, history: Floats) -> None:
        """Takes one day's level, and moves the row's LEARNT fields on by that day. Marked `@inner`, for numba.

        It counts `observations`, keeps a `baseline`, and sets `ready` once it has warmed up and `since` has come.
        The kernel raises the alarm when `statistic` reaches `threshold`, and clears it at exactly 0. For the alert,
        it keeps `started`, `group_rise` (from `group_move`) and `odds`, which is NaN if it has no model for them.

        The kernel also steps copies of the row, to see where a day would end, so all state belongs in the row.
        `history` is for the paper's calibration: it has no room without a `window`, and numba checks no bounds.
        """

    def rebase(self, row: Row) -> None:
        """Forgets its own evidence. The baseline is now the row's `level`, and the shared fields are back at 0."""

    def parameters(self, row: Row) -> dict[str, float | str]:
        """What an alert says of how the detector was set."""


def _load(name: str) -> Detector:
    module = import_module(f"stream_app.detection.{name}")
    if missing := [function for function in vars(Detector) if function[0] != "_" and not hasattr(module, function)]:
        raise TypeError(f"detector {name} lacks {', '.join(missing)}: see Detector in detectors.py")
    if not is_inner(module.step):
        raise TypeError(f"{name}.step needs @inner, as does each function of ours that it calls")
    return cast(Detector, module)


MODULES = list(map(_load, DETECTORS))


def _step_from(number: int) -> Step:
    """A chain of ifs, since numba cannot pick a function out of a list."""
    own = MODULES[number].step
    if number == len(MODULES) - 1:
        return own
    later = _step_from(number + 1)

    def step(row: Row, level: float, history: Floats) -> None:
        if row.detector == number:
            own(row, level, history)
        else:
            later(row, level, history)

    step.__qualname__ += f"_{number}"  # numba links by name.
    return inner(step)


step = _step_from(0)
