"""Whether remembered calls still hold. No digest sees all that a function reads, so a few are run again."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rbdo_model.simulators.store import Key

# Above the round-off by which two runs of a threaded solver differ, and far under any change that moves a probability.
_SAME = 1e-7


def inputs_of(key: Key) -> np.ndarray:
    return np.frombuffer(key[1], "<f8")


def witnesses(known: Mapping[Key, np.ndarray]) -> list[Key]:
    """The latest call, and the call that is least like it: a gradient if there is one, or else the farthest point.

    One point could sit where the change has no effect, such as at a load of zero.
    """
    values, gradients = ([key for key in known if key[0] == kind] for kind in ("value", "gradient"))
    if gradients:
        return [*values[-1:], gradients[-1]]
    alike = [key for key in values if len(key[1]) == len(values[-1][1])]
    points = np.frombuffer(b"".join(key[1] for key in alike), "<f8").reshape(len(alike), -1)
    distances = (np.abs(points - points[-1]) / (np.ptp(points, axis=0) + 1e-300)).sum(axis=1)
    return list(dict.fromkeys([alike[-1], alike[distances.argmax()]]))


def agrees(key: Key, outputs: np.ndarray, known: Mapping[Key, np.ndarray]) -> bool:
    """A margin is near zero at a design point, so each output is measured against its usual size too."""
    alike = [other for (kind, _), other in known.items() if kind == key[0] and other.shape == outputs.shape]
    if known[key].shape != outputs.shape:
        return False
    usual = np.median(np.abs(alike), axis=0)
    return bool((np.abs(outputs - known[key]) <= _SAME * np.maximum(np.abs(known[key]), usual)).all())
