"""From [junction] and [thermal] to the circuit and the heating of the reduced model."""

from typing import Any

import numpy as np

from fpsphere.arrays import Vector
from fpsphere.case import schema, units
from fpsphere.case.keys import spelling
from fpsphere.case.scales import Scales, value_of
from fpsphere.errors import Impossible, InputError
from fpsphere.physics.heat import Heat
from fpsphere.physics.junction import NODES, Junction, Readout
from fpsphere.physics.model import Model
from fpsphere.physics.waveform import Waveform

OFFSET = 1e-3
"""The share of its largest current that an I–V table may show at 0 V, as a meter's offset."""
_TURNING = (
    "{key}: {cause} would turn the leaning axes that device.ku_axis gives during the pulse, and "
    "the model holds its axes fixed. Remove one of the two."
)


def build_junction(tables: dict[str, Any], scales: Scales) -> Junction | None:
    """Return the junction as the STT drives it; None where nothing needs its resistance."""
    table = tables.get("junction") or schema.Junction()
    stt = tables.get("stt")
    if table.model_fields_set and stt is None and "sot" not in tables:
        raise InputError(
            "stt.voltage: missing. [junction] needs an [stt] table, with its voltage or current, "
            "or an [sot] table."
        )
    if table.resistance is not None and table.ra is not None:
        raise InputError("junction.ra: give either it or junction.resistance, not both.")
    if table.resistance is None and table.ra is None:
        needs = ["stt.voltage"] * (stt is not None and stt.voltage is not None)
        needs += [f"junction.{name}" for name in sorted(table.model_fields_set - {"tmr"})]
        if needs:
            raise InputError(
                f"junction.resistance: missing. {needs[0]} needs the resistance of the parallel "
                'state, like "5 kohm", or junction.ra.'
            )
        return None
    if stt is None:
        return None
    if "stt" not in scales.ic:
        raise InputError(
            "stt.critical_current: missing. A reduced device with a junction needs it, like "
            '"30 uA".'
        )
    return _circuit(tables, scales, scales.ic["stt"], stt.voltage is not None)


def build_readout(tables: dict[str, Any], scales: Scales, pole: Vector) -> Readout | None:
    """Return the junction of a cell without [stt], which only reads it. P is the state "up"."""
    table = tables.get("junction")
    if "stt" in tables or table is None or (table.resistance is None and table.ra is None):
        return None
    # The whole circuit is built, in amperes, so that a fault in any of its keys shows at once.
    circuit = _circuit(tables, scales, 1.0, True)
    x, y, z = (-part if spelling(tables["device"].start) == "down" else part for part in pole)
    return Readout(circuit.resistance, circuit.tmr, circuit.v_half, (x, y, z))


def _circuit(tables: dict[str, Any], scales: Scales, ic: float, by_voltage: bool) -> Junction:
    table = tables["junction"]
    return Junction(
        _parallel_resistance(table, scales) * ic,
        ic,
        by_voltage,
        tmr_of(table, scales),
        np.inf if table.v_half is None else value_of(table, "v_half"),
        value_of(table, "series_resistance") * ic,
        None if table.access is None else _access(table.access, ic),
        _vcma(table, scales, "hard_field" in tables["device"].model_fields_set),
    )


def _parallel_resistance(table: schema.Junction, scales: Scales) -> float:
    if table.ra is None:
        return value_of(table, "resistance")
    if scales.area is None:
        raise InputError("junction.ra: a reduced device has no area. Give junction.resistance.")
    return value_of(table, "ra") / scales.area


def tmr_of(table: schema.Junction, scales: Scales) -> float:
    if table.resistance_ap is None:
        return value_of(table, "tmr")
    if "tmr" in table.model_fields_set:
        raise InputError("junction.resistance_ap: give either it or junction.tmr, not both.")
    tmr = value_of(table, "resistance_ap") / _parallel_resistance(table, scales) - 1
    if not 0 <= tmr <= 20:
        raise Impossible(
            f"junction.resistance_ap: is {1 + tmr:.3g} times the parallel resistance, and must be "
            "from 1 to 21 times."
        )
    return tmr


def _access(raw: Any, ic: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    key = "junction.access"
    if (
        not isinstance(raw, list)
        or len(raw) < 2
        or not all(isinstance(p, list) and len(p) == 2 for p in raw)
    ):
        raise InputError(
            f'{key}: expected {{file = "iv.csv"}}, or a list of [voltage, current] pairs.'
        )
    volts = np.array([units.quantity(v, key, units.VOLTAGE) for v, _ in raw])
    currents = np.array(
        [units.to_si(*units.split(i, key, units.CURRENT), key, units.CURRENT) for _, i in raw]
    )
    if volts[0] > volts[-1]:
        volts = volts[::-1]
        currents = currents[::-1]
    for k in np.flatnonzero((np.diff(volts) <= 0) | (np.diff(currents) < 0))[:1]:
        raise InputError(
            f"{key}: the table is not monotonic between {volts[k]:g} V and {volts[k + 1]:g} V. The "
            "voltage must rise from row to row, and the current must not fall."
        )
    if not volts[0] <= 0 <= volts[-1]:
        raise InputError(f"{key}: the table does not cover the bias of 0 V. Extend it.")
    offset = np.interp(0, volts, currents)
    if abs(offset) > OFFSET * abs(currents).max() or not np.ptp(currents):
        raise InputError(
            f"{key}: the table has {offset:.3g} A at 0 V and {currents[-1]:.3g} A at its end. Give "
            "the current against the voltage across the device itself."
        )
    return tuple(volts.tolist()), tuple(((currents - offset) / ic).tolist())


def _vcma(table: schema.Junction, scales: Scales, own_hard_field: bool) -> tuple[float, float]:
    if not scales.has_easy_axis and table.vcma_voltage is not None:
        raise InputError("junction.vcma_voltage: this layer has no H_K to take away. Give vcma.")
    if table.vcma_voltage is not None:
        if table.vcma is not None or abs(value_of(table, "vcma_voltage")) < 1e-3:
            raise InputError("junction.vcma_voltage: give either it, not zero, or junction.vcma.")
        return 1 / value_of(table, "vcma_voltage"), 0.0
    if table.vcma is None:
        return 0.0, 0.0
    if scales.volume is None or scales.hk is None:
        raise InputError("junction.vcma: needs a physical device. Give junction.vcma_voltage.")
    if table.barrier_thickness is None:
        raise InputError('junction.barrier_thickness: missing. vcma needs it, like "1 nm".')
    # A change along the normal turns no axis if the normal is one of them.
    if (
        scales.easy_axis
        and 0 < max(abs(scales.easy_axis[2]), abs((scales.shape_axis or (0, 0, 0))[2])) < 1 - 1e-9
    ):
        raise InputError(_TURNING.format(key="junction.vcma", cause="A bias"))
    lost = value_of(table, "vcma") / value_of(table, "barrier_thickness") / scales.hk
    return lost * scales.per_ki[0], lost * scales.per_ki[1] * (not own_hard_field)


def build_heat(
    tables: dict[str, Any], scales: Scales, junction: Junction | None, profile: Waveform | None
) -> Heat | None:
    """`profile` is the rise of the surroundings' temperature, where that is a waveform."""
    table = tables.get("thermal") or schema.Thermal()
    device = tables["device"]
    heating, lag = 0.0, 0.0
    if table.resistance is not None and value_of(table, "resistance"):
        if "sot" in tables and "stt" not in tables:
            raise InputError(
                "thermal.resistance: only the junction's power heats the cell, and this case has "
                "no [stt] to drive it. The heat of the SOT track is not modelled; give "
                "device.temperature as a waveform for that."
            )
        if junction is None:
            raise InputError(
                "junction.resistance: missing. thermal.resistance needs it, for the power that "
                "heats."
            )
        if table.time_constant is None:
            raise InputError('thermal.time_constant: missing. Self-heating needs it, like "2 ns".')
        heating = value_of(table, "resistance") * junction.amperes
        lag = scales.reduced(table.time_constant, "thermal.time_constant", units.TIME)
        if not 0 <= lag <= 1e6:
            raise InputError('thermal.time_constant: must lie between 0 and 1e6 tau, like "2 ns".')
    elif profile is None:
        return None
    common = (heating, lag, value_of(device, "temperature"))
    if table.curie_temperature is None or scales.hk is None:
        return Heat(*common, profile=profile)
    if scales.axes_turn:
        raise InputError(
            _TURNING.format(
                key="thermal.resistance" if heating else "device.temperature",
                cause="With Ms(T), heat",
            )
        )
    shaped = "hard_field" not in device.model_fields_set
    easy = scales.interface[0] / scales.hk
    hard = scales.interface[1] / scales.hk * shaped
    shape = (1 - easy, scales.shape_field / scales.hk * shaped - hard)
    material = (value_of(table, "curie_temperature"), value_of(table, "ki_exponent"))
    return Heat(*common, *material, shape, (easy, hard), profile)


def check_bias(model: Model, end: float, strongest: float) -> None:
    """Refuse a drive that leaves the I–V table, or that heats the layer to its Curie point."""
    if heat := model.heat:
        hottest = heat.ambient + model.drive_range(end)[1][-1]
        if hottest >= heat.curie:
            key = "thermal.resistance" if heat.resistance else "device.temperature"
            raise Impossible(
                f"{key}: the drive heats the cell to {hottest:.4g} K, at or above its "
                f"Curie temperature of {heat.curie:.4g} K. Lower the drive, or check the unit."
            )
    junction = model.junction
    if junction is None:
        return
    levels = np.array(model.sources[0].current.values)
    levels = np.array([levels.min(), levels.max()])[:, None]
    if not junction.access and abs(levels).max() < strongest * min(junction.resistance, 1):
        return  # Not even the bare junction would draw too much.
    currents, voltages = junction.bias(NODES, levels)
    if abs(currents).max() > strongest:
        key = "stt.voltage" if junction.by_voltage else "stt.current"
        raise InputError(
            f"{key}: it drives {abs(currents).max():.3g} Ic, over the limit of "
            f"{strongest:g}. "
            "Check its unit, and that of the junction's resistance."
        )
    if junction.access:
        volts, amperes = junction.access
        needed, held = (
            (levels - voltages - junction.series * currents, volts)
            if junction.by_voltage
            else (currents, amperes)
        )
        slack = 1e-9 * (held[-1] - held[0])
        if needed.min() < held[0] - slack or needed.max() > held[-1] + slack:
            raise InputError(
                f"junction.access: the table, from {volts[0]:g} V to {volts[-1]:g} V, does not "
                "cover the bias that the drive puts on it. Extend it, to both signs if need be."
            )
