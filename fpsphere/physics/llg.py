"""The Landau-Lifshitz-Gilbert-Slonczewski equation, defined once.

These functions use nothing but arithmetic on triples, so the same lines serve NumPy arrays
(the Fokker-Planck operator), torch tensors and numba scalars (the trajectory engines). They compute
with no numeric literal, as one would make numba widen single precision to double.
"""

from typing import Any, NamedTuple

Triple = tuple[Any, Any, Any]


class Drive(NamedTuple):
    """The drive of one instant, as compiled code and torch take it.

    Heating changes H_K by `easier` and the hard field by `harder`, and multiplies D by `warming`.
    The first source's `current` and `voltage` are polynomials in m·σ, the highest term first.
    """

    field: Triple
    second_current: Any
    easier: Any
    harder: Any
    warming: Any
    current: Any
    voltage: Any


FIELD, SECOND_CURRENT, EASIER, HARDER, WARMING = slice(3), 3, 4, 5, 6
CURRENT, VOLTAGE, DRIVE_LENGTH = slice(7, 17), slice(17, 27), 27
"""These are the places of a `Drive`'s parts, where it is stored as a row of numbers."""


def named_drive(row: Any) -> Drive:
    """The numbers are read one by one. With numba's `to_fixed_tuple`, a step is a third slower."""
    return Drive(
        (row[0], row[1], row[2]),
        row[SECOND_CURRENT],
        row[EASIER],
        row[HARDER],
        row[WARMING],
        ten(row[CURRENT]),
        ten(row[VOLTAGE]),
    )


def ten(row: Any) -> Any:
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9]


def dot(a: Triple, b: Triple) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Triple, b: Triple) -> Triple:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def add(a: Triple, factor: Any, b: Triple) -> Triple:
    """a + factor b"""
    return (a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2])


def spin_field(m: Triple, source: Any, current: Any) -> Triple:
    """s g m×σ − f σ, with Slonczewski's efficiency g = top/(base + slope m·σ)."""
    sigma, top, base, slope, damping_like, field_like, field_like_ratio = source
    g = top / (base + slope * dot(m, sigma))
    push = current * damping_like * g
    f = current * field_like + field_like_ratio * push
    across = cross(m, sigma)
    return add((push * across[0], push * across[1], push * across[2]), -f, sigma)


def static_field(m: Triple, h: Triple, anisotropy: Any) -> Triple:
    """−∇e for the energy e = −(m·u)²/2 − m·h + k (m·n)²/2."""
    easy, hard, k = anisotropy
    return add(add(h, dot(m, easy), easy), -k * dot(m, hard), hard)


def further_field(m: Triple, anisotropy: Any, easier: Any, harder: Any, second: Any) -> Triple:
    """The field of changes in the two anisotropies, and of the energy −second (m·u)⁴/4."""
    easy, hard, _ = anisotropy
    z = dot(m, easy)
    along = (easier + second * z * z) * z
    return add((along * easy[0], along * easy[1], along * easy[2]), -harder * dot(m, hard), hard)


def polynomial(terms: Any, x: Any) -> Any:
    """Of ten terms, the highest first. Written out, as a loop would not be vectorised."""
    a, b, c, d, e, f, g, h, i, j = terms
    return ((((((((a * x + b) * x + c) * x + d) * x + e) * x + f) * x + g) * x + h) * x + i) * x + j


def biased(m: Triple, anisotropy: Any, sigma: Triple, further: Any, drive: Drive) -> Any:
    """Return the further field and the first source's current at m."""
    second, easy_per_volt, hard_per_volt = further
    c = dot(m, sigma)
    voltage = polynomial(drive.voltage, c)
    easier = drive.easier - easy_per_volt * voltage
    harder = drive.harder - hard_per_volt * voltage
    return further_field(m, anisotropy, easier, harder, second), polynomial(drive.current, c)


def rotation(m: Triple, field: Triple, inverse_alpha: Any) -> Triple:
    """The angular velocity w in dm/dτ = w×m: Gilbert's equation with the torque −m×field."""
    return add(cross(m, field), inverse_alpha, field)
