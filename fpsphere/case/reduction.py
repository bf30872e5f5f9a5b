"""Where units end: from a case's tables to a problem and its numerics."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Array
from fpsphere.case import schema, units
from fpsphere.case.drive import STRONGEST, build_model
from fpsphere.case.junction import build_readout, check_bias
from fpsphere.case.keys import choice, sequence, whole_number
from fpsphere.case.layer import device_scales
from fpsphere.case.mesh import mesh_edges
from fpsphere.case.scales import Scales, value_of
from fpsphere.case.track import Track, build_track
from fpsphere.errors import Impossible, InputError
from fpsphere.numerics import (
    AUTO,
    FINITE_VOLUME,
    HIGH_ORDER,
    METHODS,
    PATH_INTEGRAL,
    SCHEMES,
    Numerics,
)
from fpsphere.physics.boundary import KINDS, Boundary
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import RATES, SETTLED

PAPER_STEP = 1e-3
ROWS, ROWS_A_DECADE, FIRST_ROW = 200, 10, 1.0
"""The default rows of a linear clock; those of a logarithmic one, and the τ of its first."""


@dataclass(frozen=True)
class Reduction:
    problem: Problem
    numerics: Numerics
    scales: Scales
    tables: dict[str, Any]
    end: float
    track: Track | None = None

    def seconds(self, tau: Array) -> Array:
        """NaN for a reduced device without τ_d."""
        return tau * (self.scales.tau_d or np.nan)

    @property
    def has_energy(self) -> bool:
        """Whether a junction or a track of known resistance is driven, for a known time."""
        return bool((self.problem.model.junction or self.track) and self.scales.tau_d)

    def joules(self, times: Array, junction: tuple[Array, Array] | None) -> tuple[Array, Array]:
        """Return the energy that all sources have given by the `times`, and its error.

        `junction` is that of the driven junction and its error, in volts × Ic × τ.
        """
        drawn, error = np.zeros((2, len(times)))
        if junction:
            drawn, error = (part * self.scales.ic["stt"] for part in junction)
        if self.track:
            drawn = drawn + self.track.energy(self.problem.model.sources[-1].current, times)
        return self.seconds(drawn), self.seconds(error)

    def track_state(self) -> dict[str, Any]:
        """Return the track's figures in SI, at the drive's strongest level."""
        if self.track is None:
            return {}
        level = max(self.problem.model.sources[-1].current.values, key=abs)
        return {
            "r_track": self.track.resistance,
            "current_track": level * self.track.amperes,
            "voltage_track_source": level * self.track.volts,
        }

    def junction_states(self) -> dict[str, Any] | None:
        """In SI, at the drive's strongest level. P is along the polarizer, and AP against it."""
        model = self.problem.model
        junction = self.problem.model.junction
        if readout := self.problem.readout:
            return {"r_p": readout.resistance, "r_ap": readout.resistance * (1 + readout.tmr)}
        if junction is None:
            return None
        level = max(model.sources[0].current.values, key=abs)
        currents, voltages = junction.bias(np.array([1.0, -1.0]), level)
        ohms = junction.resistance / junction.amperes
        rise = model.drive_range(self.end)[1][-1] if model.heat else 0.0
        return {
            "r_p": ohms,
            "critical_voltage": junction.resistance,
            "r_ap": ohms * (1 + junction.tmr),
            "current_p": currents[0] * junction.amperes,
            "current_ap": currents[1] * junction.amperes,
            "voltage_p": voltages[0],
            "voltage_ap": voltages[1],
            "temperature_rise": rise,
            "is_gate": junction.is_gate,
        }

    def derived(self) -> dict[str, Any]:
        scales = self.scales
        model = self.problem.model
        return {
            "hk": scales.hk and scales.hk * model.easy_field,
            "delta": scales.delta * model.easy_field,
            "tau_d": scales.tau_d,
            "ic_stt": scales.ic.get("stt"),
            "ic_sot": scales.ic.get("sot"),
            "volume": scales.volume,
            "demag": scales.demag,
            **({} if model.easy_field else {"unit_field": scales.hk}),
            "pole": model.pole,
            "hard_field_Hk": model.hard_field,
            "axisymmetric": self.problem.axisymmetric,
            **(self.junction_states() or {}),
            **self.track_state(),
        }


def reduce_case(tables: dict[str, Any]) -> Reduction:
    scales = device_scales(tables)
    time = tables["time"]
    model = build_model(tables, scales)
    end = duration(time.end, "time.end", scales)
    check_bias(model, end, STRONGEST)
    times = _times(time, end, scales)
    relax = None if time.relax is None else duration(time.relax, "time.relax", scales)
    limits.check(
        "time.relax", relax or 0, limits.STEPPED, "tau", 'A few tau will do, like "5 tau".'
    )
    if relax and model.heat and model.heat.profile:
        raise InputError(
            "time.relax: a rest is at one temperature, and device.temperature is a waveform. Let "
            "the run itself go on at rest."
        )
    if not isinstance(tables["output"].moments, bool):
        raise InputError("output.moments: expected true or false.")
    if tables["output"].moments:
        remedy = "Write the rows less often, or set output.moments = false."
        limits.check("time.every", len(times), limits.SNAPSHOTS + 1, "rows with moments", remedy)
    snapshots = _snapshots(tables["output"].snapshots, end, scales)
    readout = build_readout(tables, scales, model.pole)
    problem = Problem(model, times, relax, _boundary(tables["boundary"]), snapshots, readout)
    numerics = _numerics(tables["numerics"], problem, scales)
    return Reduction(problem, numerics, scales, tables, end, build_track(tables.get("sot"), scales))


def _times(table: schema.Time, end: float, scales: Scales) -> Array:
    """From 0 to `end`. On a logarithmic clock `every` is the first row after 0."""
    every = None if table.every is None else duration(table.every, "time.every", scales)
    if every and every > end * (1 + 1e-9):
        raise InputError("time.every: is longer than time.end. Shorten it, or leave it out.")
    if choice(table.spacing, "time.spacing", ("linear", "log")) == "log":
        decades = math.log10(end / (every or min(FIRST_ROW, end / 1000)))
        ratios = 10 ** (np.arange(math.floor(ROWS_A_DECADE * decades + 1e-6) + 1) / ROWS_A_DECADE)
        times = np.append(0, every * ratios if every else end / ratios[::-1])
    else:
        every = every or end / ROWS
        limits.check(
            "time.every",
            end / every,
            limits.ROWS,
            "rows",
            "Write the rate less often, or check time.end: a bare number is in seconds.",
        )
        times = every * np.arange(math.floor(end / every * (1 + 1e-9)) + 1)
    return times if times[-1] > end * (1 - 1e-9) else np.append(times, end)


def duration(raw: Any, key: str, scales: Scales) -> float:
    value = scales.reduced(raw, key, units.TIME)
    if not value >= 1e-12:
        raise Impossible(f"{key}: must be a positive time, like {units.TIME.example}.")
    limits.check(
        key,
        value,
        limits.DURATION,
        "tau",
        f"That is far beyond the age of the universe. Write it like {units.TIME.example}.",
    )
    return value


def _snapshots(raw: Any, end: float, scales: Scales) -> Array:
    key = "output.snapshots"
    count = len(raw) if isinstance(raw, list) else whole_number(raw, key, 0)
    limits.check(key, count, limits.SNAPSHOTS, "snapshots", "Ask for fewer.")
    if not isinstance(raw, list):
        return np.linspace(0, end, count) if count != 1 else np.array([end])
    times = np.unique([scales.reduced(time, key, units.TIME) for time in raw])
    if (times < 0).any() or (times > end * (1 + 1e-9)).any():
        raise InputError(f"{key}: each time must lie between 0 and time.end.")
    return times


def _boundary(table: schema.Boundary) -> Boundary:
    def sides(raw: Any, key: str) -> tuple[str, str]:
        low, high = sequence(
            [raw] * 2 if isinstance(raw, str) else raw, key, 2, '["antipodal", "absorbing"]'
        )
        return choice(low, key, KINDS), choice(high, key, KINDS)

    key = "boundary.theta_range"
    angles = (
        units.quantity(a, key, units.ANGLE)
        for a in sequence(table.theta_range, key, 2, '["0 deg", "150 deg"]')
    )
    low, high = (math.pi if abs(angle - math.pi) < 1e-9 else angle for angle in angles)
    return Boundary(
        sides(table.phi, "boundary.phi"), sides(table.theta, "boundary.theta"), (low, high)
    )


def _numerics(table: schema.Numerics, problem: Problem, scales: Scales) -> Numerics:
    scheme = choice(table.scheme, "numerics.scheme", ("auto", *SCHEMES))
    stepper = choice(table.stepper, "numerics.stepper", ("auto", "theta"))
    given = table.model_fields_set
    theta = value_of(table, "theta")
    theta_method = stepper == "theta" or ("theta" in given and "stepper" not in given)
    dt = (
        duration(table.dt, "numerics.dt", scales)
        if table.dt is not None
        else PAPER_STEP
        if theta_method
        else None
    )
    if dt:
        steps = (problem.end + (problem.relax or 0)) / dt
        limits.check(
            "numerics.dt", steps, limits.STEPS, "steps", "Take longer steps, or leave dt out."
        )
    if not isinstance(table.petsc_options, str):
        raise InputError('numerics.petsc_options: expected a string, such as "-ksp_type gmres".')
    backend = choice(table.backend, "numerics.backend", ("auto", "petsc", "scipy"))
    of_finite_volumes = {
        "scheme": scheme != "auto",
        "mesh": table.mesh is not None,
        "stepper": theta_method,
        "dt": dt is not None,
        "backend": backend != "auto",
        "petsc_options": bool(table.petsc_options.strip()),
    }
    return Numerics(
        method=_method(table, [key for key, used in of_finite_volumes.items() if used], problem),
        scheme=HIGH_ORDER if scheme == "auto" else scheme,
        mesh=None if table.mesh is None else mesh_edges(table.mesh, problem),
        theta=theta if theta_method else None,
        dt=dt,
        rates=_rates(table.rates, problem),
        tolerance=value_of(table, "tolerance"),
        floor=value_of(table, "floor"),
        time_budget=value_of(table, "time_budget"),
        memory_budget=value_of(table, "memory_budget"),
        backend=backend,
        petsc_options=table.petsc_options,
    )


def _method(table: schema.Numerics, of_finite_volumes: list[str], problem: Problem) -> str:
    """`of_finite_volumes` names the keys in use that only that method has."""
    method = choice(table.method, "numerics.method", METHODS)
    if method != PATH_INTEGRAL:
        return FINITE_VOLUME if of_finite_volumes else method
    if of_finite_volumes:
        raise InputError(
            f"numerics.{of_finite_volumes[0]}: belongs to the finite volumes, and has no meaning "
            f'with numerics.method = "{PATH_INTEGRAL}". Remove one of the two.'
        )
    if not problem.boundary.whole_sphere:
        boundary = problem.boundary
        key = "theta"
        kinds = boundary.theta
        if boundary.phi[0] != "periodic":
            key = "phi"
            kinds = boundary.phi
        raise InputError(
            f"boundary.{key}: path integration solves the whole sphere, and has no "
            f"{' or '.join(dict.fromkeys(kinds))} boundary and no boundary.theta_range. Set "
            f'numerics.method to "{AUTO}" or "{FINITE_VOLUME}".'
        )
    return method


def rate_of(raw: Any, key: str, problem: Problem) -> str:
    name = choice(raw, key, [rate.replace("_", "-") for rate in RATES]).replace("-", "_")
    if name in SETTLED and not problem.relax:
        raise InputError(f'{key}: {name} is read after a rest. Set time.relax, such as "5 tau".')
    return name


def _rates(raw: Any, problem: Problem) -> tuple[str, ...]:
    if raw is None:
        return ()
    names = raw.split(",") if isinstance(raw, str) else raw
    if not isinstance(names, list) or not names:
        raise InputError('numerics.rates: expected a list of rates, such as ["wer"].')
    return tuple(dict.fromkeys(rate_of(name, "numerics.rates", problem) for name in names))
