"""The tables and keys of a case. Values stay as they were written until the case is reduced."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict

from fpsphere.case import units
from fpsphere.case.units import Kind, number

COMPONENT = number(1)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def kind(cls, key: str) -> Kind | None:
        """What the key, or each of its components, holds; None where that is no number."""
        return next(iter(cls.model_fields[key].metadata), None)


class Device(Table):
    alpha: Annotated[Any, number(0.01, 1e-4, 100)]
    delta: Annotated[Any, units.STABILITY] = None
    tau_d: Annotated[Any, units.DAMPING_TIME] = None
    hk: Annotated[Any, units.ANISOTROPY_FIELD] = None
    ms: Annotated[Any, units.MAGNETISATION] = None
    thickness: Annotated[Any, units.THICKNESS] = None
    diameter: Annotated[Any, units.LENGTH] = None
    length: Annotated[Any, units.LENGTH] = None
    width: Annotated[Any, units.LENGTH] = None
    shape: Any = "ellipse"
    ki: Annotated[Any, units.INTERFACE_ENERGY] = None
    ku: Annotated[Any, units.VOLUME_ENERGY] = None
    ku_axis: Annotated[Any, COMPONENT] = None
    hk2: Annotated[Any, units.FIELD] = 0
    temperature: Annotated[Any, units.TEMPERATURE] = "300 K"
    demag: Annotated[Any, number(0.9, 0, 1)] = None
    easy_axis: Annotated[Any, COMPONENT] = (0, 0, 1)
    hard_axis: Annotated[Any, COMPONENT] = None
    hard_field: Annotated[Any, units.FIELD] = 0
    start: Any = "up"


class Stt(Table):
    current: Annotated[Any, units.CURRENT] = None
    voltage: Annotated[Any, units.VOLTAGE] = None
    polarization: Annotated[Any, number(0.6, 1e-3, 2)] = 0.6
    asymmetry: Annotated[Any, number(1.2, 0.05, 20)] = 1
    field_like: Annotated[Any, number(0.003, -100, 100)] = 0
    direction: Annotated[Any, COMPONENT] = (0, 0, 1)
    critical_current: Annotated[Any, units.CRITICAL_CURRENT] = None


class Sot(Table):
    current: Annotated[Any, units.CURRENT]
    spin_hall_angle: Annotated[Any, number(0.3, -100, 100)] = 0.3
    asymmetry: Annotated[Any, number(1.2, 0.05, 20)] = 1
    field_like_ratio: Annotated[Any, number(0.3, -100, 100)] = 0
    direction: Annotated[Any, COMPONENT] = (0, 1, 0)
    track_width: Annotated[Any, units.LENGTH] = None
    track_thickness: Annotated[Any, units.THICKNESS] = None
    critical_current: Annotated[Any, units.CRITICAL_CURRENT] = None


class Junction(Table):
    resistance: Annotated[Any, units.RESISTANCE] = None
    ra: Annotated[Any, units.RESISTANCE_AREA] = None
    tmr: Annotated[Any, number(1.5, 0, 20)] = 0
    v_half: Annotated[Any, units.POSITIVE_VOLTAGE] = None
    series_resistance: Annotated[Any, units.SERIES_RESISTANCE] = 0
    access: Any = None
    vcma: Annotated[Any, units.VCMA] = None
    barrier_thickness: Annotated[Any, units.THICKNESS] = None
    vcma_voltage: Annotated[Any, units.VCMA_VOLTAGE] = None


class Thermal(Table):
    curie_temperature: Annotated[Any, units.TEMPERATURE] = None
    ki_exponent: Annotated[Any, number(2.18, 0, 10)] = 2.18
    reference_temperature: Annotated[Any, units.REFERENCE_TEMPERATURE] = "300 K"
    resistance: Annotated[Any, units.THERMAL_RESISTANCE] = None
    time_constant: Annotated[Any, units.TIME] = None


class Field(Table):
    h: Annotated[Any, units.FIELD] = (0, 0, 0)
    magnitude: Annotated[Any, units.FIELD] = 0
    theta: Annotated[Any, units.ANGLE] = 0
    phi: Annotated[Any, units.ANGLE] = 0


class Time(Table):
    end: Annotated[Any, units.TIME]
    every: Annotated[Any, units.TIME] = None
    relax: Annotated[Any, units.TIME] = None
    spacing: Any = "linear"


class Numerics(Table):
    method: Any = "auto"
    scheme: Any = "auto"
    mesh: Any = None
    stepper: Any = "auto"
    theta: Annotated[Any, number(0.5, 0, 1)] = 0.5
    dt: Annotated[Any, units.TIME] = None
    rates: Any = None
    tolerance: Annotated[Any, number(0.01, 1e-8, 0.5)] = 0.01
    floor: Annotated[Any, number(1e-12, 1e-100, 0.5)] = 1e-12
    time_budget: Annotated[Any, units.WALL_TIME] = 300
    memory_budget: Annotated[Any, units.MEMORY] = 4e9
    backend: Any = "auto"
    petsc_options: Any = ""


class Boundary(Table):
    phi: Any = "periodic"
    theta: Any = "antipodal"
    theta_range: Annotated[Any, units.ANGLE] = (0, 3.141592653589793)


class Output(Table):
    snapshots: Any = 0


class Ecc(Table):
    word_bits: Any = 72
    correctable: Any = 1


class Requirements(Table):
    wer: Annotated[Any, number(1e-9, 1e-30, 0.5)] = None
    read: Any = None
    read_pulse: Annotated[Any, units.TIME] = None
    read_disturb: Annotated[Any, number(1e-18, 1e-30, 0.5)] = None
    retention: Annotated[Any, number(1e-6, 1e-30, 0.5)] = None
    retention_time: Annotated[Any, units.TIME] = None
    max_voltage: Annotated[Any, units.POSITIVE_VOLTAGE] = None
    temperatures: Any = None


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
}
OPTIONAL_TABLES = ("stt", "sot", "junction", "thermal", "requirements")
STUDY_TABLES = ("sweep", "variation")
"""Tables whose keys are the dotted keys of the others."""
