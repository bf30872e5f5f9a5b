"""The largest jobs that are taken on. Anything beyond is refused before memory is allocated."""

from fpsphere.errors import InputError

CELLS = 200_000_000
STEPS = 100_000_000
ROWS = 100_000
DURATION = 1e25
STEPPED = 100_000_000
"""The τ of a ramp or a relaxation, which have no slow step."""
SNAPSHOTS = 2_000
SWEEP_POINTS = 100_000
TRAJECTORIES = 10**11
TABLE_ROWS = 1_000_000
FILE_BYTES = 100_000_000
QUANTITY_LENGTH = 80


def check(key: str, count: float, limit: float, things: str, remedy: str) -> None:
    if not count <= limit:
        shown, most = (f"{n:,.0f}" if n < 1e13 else f"{n:.3g}" for n in (count, limit))
        raise InputError(f"{key}: {shown} {things} is over the limit of {most}. {remedy}")
