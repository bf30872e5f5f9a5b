"""Switching events, counted in bins of the drive."""

import numpy as np

from fpsphere.arrays import Array
from fpsphere.studies.calibration.protocols.sweeps import Ramp

BIN = 0.5
"""A bin is this share of the events' standard deviation wide. That loses 2 % of the information."""
FEW_EVENTS, USUAL_SPREAD = 5, 0.03
"""With fewer events, the standard deviation is taken as at least this share of their mean."""
MOST_BINS = 60


def binned(
    speed: float,
    source: int,
    events: Array,
    lines: Array,
    origin: float = 0.0,
    unswitched: Array | None = None,
    step: float | None = None,
) -> Ramp:
    """Count events in bins. They are levels times the speed's sign, as are the `unswitched`.

    Those are the ends of sweeps in which the cell did not switch. `origin` is a level, and
    `step` that in which the drive was read, if it is known.
    """
    start = origin * np.sign(speed)
    edges = start + _bin_edges(events - start, step)
    ends = np.empty(0) if unswitched is None else unswitched[unswitched > edges[1]]
    # A bin ends wherever sweeps turn, so that those which reach a bin also pass it.
    grain = step or (edges[-1] - edges[-2]) / 2
    ends = edges[1] + grain * np.round((ends - edges[1]) / grain)
    is_new = abs(ends[:, None] - edges).min(axis=1, initial=np.inf) > grain / 4
    edges = np.union1d(edges, ends[is_new])
    switched = np.histogram(events, edges)[0]
    passing = (ends[:, None] > edges[1:] - grain / 4).sum(axis=0)
    reached = switched[::-1].cumsum()[::-1] + passing
    count = np.count_nonzero(reached)
    edges, switched, reached = edges[: count + 1], switched[:count], reached[:count]
    # A bin is named by the first event that reaches it.
    order = events.argsort()
    firsts = np.minimum(np.searchsorted(events[order], edges[:-1]), len(events) - 1)
    return Ramp(speed, source, edges, reached, switched, lines[order[firsts]])


def _bin_edges(sizes: Array, step: float | None) -> Array:
    """Return 0, and then equal bins that cover the events. They lie on multiples of their width."""
    sizes = sizes.round(9 - int(np.log10(sizes.max())))
    least = USUAL_SPREAD if len(sizes) < FEW_EVENTS or not np.ptp(sizes) else 0
    width = max(BIN * max(sizes.std(), least * sizes.mean()), np.ptp(sizes) / MOST_BINS)
    # Events that were read in steps lie in the middles of bins that are whole steps wide.
    if step is None:
        gaps = np.diff(np.unique(sizes))
        is_stepped = len(sizes) > 2 * (len(gaps) + 1) > 2  # Most events share their level.
        step = float(gaps.min(initial=np.inf if is_stepped else width))
    width = step * max(round(width / step), 1)
    origin = sizes.min() % step - step / 2
    first, last = (np.array([sizes.min(), sizes.max()]) - origin) // width
    edges = origin + width * np.arange(first, last + 2)
    return np.append(0, edges[edges > 0])
