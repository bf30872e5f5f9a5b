"""The tables and keys of a case. Values stay as they were written until the case is reduced."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict

from fpsphere.case import units
from fpsphere.case.units import Kind, number

Quantity = float | str
"""A number in SI, or a text with its unit."""
Components = Sequence[Quantity]
Points = Sequence[Components]
"""The [time, value] pairs of a waveform, or the [voltage, current] pairs of an I–V table."""
File = dict[str, Any]
"""The keys that name a file and say how to read it, or those that a mesh file holds."""
Signal = Quantity | Points | File
COMPONENT = number(1)


class Table(BaseModel):
    """The types say what a key may hold.

    A table is built without checking them. Each value is checked where it is reduced, so that the
    message can name the key, the unit and the remedy.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    @cache
    def kind(cls, key: str) -> Kind | None:
        """What the key, or each of its components, holds; None where that is no number."""
        return next(iter(cls.model_fields[key].metadata), None)


class Device(Table):
    alpha: Annotated[Quantity, number(0.01, 1e-4, 100)]
    delta: Annotated[Quantity | None, units.STABILITY] = None
    tau_d: Annotated[Quantity | None, units.DAMPING_TIME] = None
    hk: Annotated[Quantity | None, units.ANISOTROPY_FIELD] = None
    ms: Annotated[Quantity | None, units.MAGNETISATION] = None
    thickness: Annotated[Quantity | None, units.THICKNESS] = None
    diameter: Annotated[Quantity | None, units.LENGTH] = None
    length: Annotated[Quantity | None, units.LENGTH] = None
    width: Annotated[Quantity | None, units.LENGTH] = None
    shape: str = "ellipse"
    ki: Annotated[Quantity | None, units.INTERFACE_ENERGY] = None
    ku: Annotated[Quantity | None, units.VOLUME_ENERGY] = None
    ku_axis: Annotated[Components | None, COMPONENT] = None
    keff: Annotated[Quantity | None, units.NET_ENERGY] = None
    exchange: Annotated[Quantity | None, units.EXCHANGE] = None
    gamma: Annotated[Quantity | None, units.GYROMAGNETIC_RATIO] = None
    g_factor: Annotated[Quantity | None, number(2.1, 0.1, 100)] = None
    hk2: Annotated[Quantity, units.FIELD] = 0
    temperature: Annotated[Signal, units.TEMPERATURE] = "300 K"
    demag: Annotated[Quantity | Components | None, number(0.9, 0, 1)] = None
    easy_axis: Annotated[Components, COMPONENT] = (0, 0, 1)
    hard_axis: Annotated[Components | None, COMPONENT] = None
    hard_field: Annotated[Quantity, units.FIELD] = 0
    start: str = "up"


class Stt(Table):
    current: Annotated[Signal | None, units.CURRENT] = None
    voltage: Annotated[Signal | None, units.VOLTAGE] = None
    polarization: Annotated[Quantity, number(0.6, 1e-3, 2)] = 0.6
    asymmetry: Annotated[Quantity, number(1.2, 0.05, 20)] = 1
    field_like: Annotated[Quantity, number(0.003, -100, 100)] = 0
    direction: Annotated[Components, COMPONENT] = (0, 0, 1)
    critical_current: Annotated[Quantity | None, units.CRITICAL_CURRENT] = None


class Sot(Table):
    current: Annotated[Signal | None, units.CURRENT] = None
    voltage: Annotated[Signal | None, units.VOLTAGE] = None
    resistance: Annotated[Quantity | None, units.RESISTANCE] = None
    resistivity: Annotated[Quantity | None, units.RESISTIVITY] = None
    track_length: Annotated[Quantity | None, units.LENGTH] = None
    series_resistance: Annotated[Quantity, units.SERIES_RESISTANCE] = 0
    spin_hall_angle: Annotated[Quantity, number(0.3, -100, 100)] = 0.3
    asymmetry: Annotated[Quantity, number(1.2, 0.05, 20)] = 1
    field_like_ratio: Annotated[Quantity, number(0.3, -100, 100)] = 0
    direction: Annotated[Components, COMPONENT] = (0, 1, 0)
    track_width: Annotated[Quantity | None, units.LENGTH] = None
    track_thickness: Annotated[Quantity | None, units.THICKNESS] = None
    critical_current: Annotated[Quantity | None, units.CRITICAL_CURRENT] = None


class Junction(Table):
    resistance: Annotated[Quantity | None, units.RESISTANCE] = None
    ra: Annotated[Quantity | None, units.RESISTANCE_AREA] = None
    tmr: Annotated[Quantity, number(1.5, 0, 20)] = 0
    resistance_ap: Annotated[Quantity | None, units.RESISTANCE] = None
    v_half: Annotated[Quantity | None, units.POSITIVE_VOLTAGE] = None
    series_resistance: Annotated[Quantity, units.SERIES_RESISTANCE] = 0
    access: Points | File | None = None
    vcma: Annotated[Quantity | None, units.VCMA] = None
    barrier_thickness: Annotated[Quantity | None, units.THICKNESS] = None
    vcma_voltage: Annotated[Quantity | None, units.VCMA_VOLTAGE] = None


class Thermal(Table):
    curie_temperature: Annotated[Quantity | None, units.TEMPERATURE] = None
    ki_exponent: Annotated[Quantity, number(2.18, 0, 10)] = 2.18
    reference_temperature: Annotated[Quantity, units.REFERENCE_TEMPERATURE] = "300 K"
    resistance: Annotated[Quantity | None, units.THERMAL_RESISTANCE] = None
    time_constant: Annotated[Quantity | None, units.TIME] = None


class Field(Table):
    h: Annotated[Sequence[Signal], units.FIELD] = (0, 0, 0)
    magnitude: Annotated[Signal, units.FIELD] = 0
    theta: Annotated[Quantity, units.ANGLE] = 0
    phi: Annotated[Quantity, units.ANGLE] = 0


class Time(Table):
    end: Annotated[Quantity, units.TIME]
    every: Annotated[Quantity | None, units.TIME] = None
    relax: Annotated[Quantity | None, units.TIME] = None
    spacing: str = "linear"


class Numerics(Table):
    method: str = "auto"
    scheme: str = "auto"
    mesh: Sequence[int] | File | None = None
    stepper: str = "auto"
    theta: Annotated[Quantity, number(0.5, 0, 1)] = 0.5
    dt: Annotated[Quantity | None, units.TIME] = None
    rates: str | Sequence[str] | None = None
    tolerance: Annotated[Quantity, number(0.01, 1e-8, 0.5)] = 0.01
    floor: Annotated[Quantity, number(1e-12, 1e-100, 0.5)] = 1e-12
    time_budget: Annotated[Quantity, units.WALL_TIME] = 300
    memory_budget: Annotated[Quantity, units.MEMORY] = 4e9
    backend: str = "auto"
    petsc_options: str = ""


class Boundary(Table):
    phi: str | Sequence[str] = "periodic"
    theta: str | Sequence[str] = "antipodal"
    theta_range: Annotated[Components, units.ANGLE] = (0, 3.141592653589793)


class Output(Table):
    snapshots: int | Components = 0
    moments: bool = False


class Ecc(Table):
    word_bits: int = 72
    correctable: int = 1


class Requirements(Table):
    wer: Annotated[Quantity | None, number(1e-9, 1e-30, 0.5)] = None
    read: Quantity | None = None
    read_pulse: Annotated[Quantity | None, units.TIME] = None
    read_disturb: Annotated[Quantity | None, number(1e-18, 1e-30, 0.5)] = None
    retention: Annotated[Quantity | None, number(1e-6, 1e-30, 0.5)] = None
    retention_time: Annotated[Quantity | None, units.TIME] = None
    max_voltage: Annotated[Quantity | None, units.POSITIVE_VOLTAGE] = None
    temperatures: Quantity | Components | None = None
    field: Annotated[Quantity | None, units.FIELD] = None
    reflow: Annotated[Quantity | None, number(1e-6, 1e-30, 0.5)] = None
    reflow_temperature: Annotated[Quantity, units.TEMPERATURE] = "260 degC"
    reflow_time: Annotated[Quantity, units.TIME] = "90 s"
    half_select: Annotated[Quantity | None, number(1e-12, 1e-30, 0.5)] = None
    words_lost: Annotated[Quantity | None, number(0.01, 1e-20, 1e20)] = None


class Chip(Table):
    words: Annotated[Quantity, number(1e6, 1, 1e20)]
    writes: Annotated[Quantity, number(1e12, 0, 1e30)]
    attempts: int = 1
    scrub: Annotated[Quantity | None, units.TIME] = None
    reads: Annotated[Quantity, number(100, 0, 1e30)] = 0


class Fitted(Table):
    free: Sequence[str] = ()
    values: Sequence[float] = ()
    standard_errors: Sequence[float] = ()
    correlations: Sequence[Sequence[float]] = ()
    degrees_of_freedom: float | None = None
    undetermined: Sequence[str] = ()
    measured: dict[str, Sequence[float]] | None = None
    missed: Sequence[dict[str, Any]] = ()
    doubts: Sequence[str] = ()
    converged: bool = True


TABLES: dict[str, type[Table]] = {
    "device": Device,
    "stt": Stt,
    "sot": Sot,
    "junction": Junction,
    "thermal": Thermal,
    "field": Field,
    "time": Time,
    "numerics": Numerics,
    "boundary": Boundary,
    "output": Output,
    "ecc": Ecc,
    "requirements": Requirements,
    "chip": Chip,
    "fitted": Fitted,
}
OPTIONAL_TABLES = ("stt", "sot", "junction", "thermal", "requirements", "chip", "fitted")
STUDY_TABLES = ("sweep", "variation", "optimize")
"""Tables whose keys are the dotted keys of the others. The last also has `minimize`."""
