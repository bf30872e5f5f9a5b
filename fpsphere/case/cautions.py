"""Warnings about a case: input that is valid but seldom meant, and keys that a job passes over."""

import numpy as np

from fpsphere.case import units
from fpsphere.case.anisotropy import lies_in_plane, net_keys
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.case.reduction import Reduction
from fpsphere.case.scales import direction
from fpsphere.physics.well import starting_well

DEMAG_MATTERS = 0.02
"""The change of Δ from which the choice of demagnetising factors should be a conscious one."""

_DESIGN = ("sweep", "target", "variation", "fit", "export", "report", "optimize")
_PASSED_OVER = {
    "sweep": ("run", "sllg", "compare", "refine", "solvers", *_DESIGN[1:]),
    "variation": ("run", "sllg", "compare", "refine", "solvers", "export"),
    "fitted": ("sllg", "compare", "refine", "solvers", "sweep", "export"),
    "output.snapshots": ("refine", "solvers", *_DESIGN),
    "numerics.rates": ("sllg", "compare", "fit", "export", "report"),
    "numerics.method": ("sllg", "compare"),
    "numerics.scheme": ("sllg", "compare", "export", "report", "optimize"),
    "numerics.dt": ("sllg", "export", "report", "optimize"),
    "numerics.stepper": ("sllg", "export", "report", "optimize"),
    "numerics.mesh": ("refine", "export", "report", "optimize"),
    "output.moments": ("sllg", "compare", "refine", "solvers", *_DESIGN[1:]),
    "device.exchange": ("sllg", "compare", "export"),
}
"""The jobs that make no use of a table or key."""
_INSTEAD = {
    "sweep": " This is the case without it.",
    "variation": " This is the nominal cell.",
    "fitted": " The fitted values count as exact.",
}
_NEEDS = {
    "chip": "requirements.words_lost",
    "field.theta": "field.magnitude",
    "field.phi": "field.magnitude",
    "junction.barrier_thickness": "junction.vcma",
    "thermal.ki_exponent": "thermal.curie_temperature",
    "thermal.reference_temperature": "thermal.curie_temperature",
    "thermal.time_constant": "thermal.resistance",
    "requirements.reflow_temperature": "requirements.reflow",
    "requirements.reflow_time": "requirements.reflow",
}
_OF_A_BIAS = ("v_half", "series_resistance", "access", "vcma", "vcma_voltage")
"""These keys of [junction] act only while it is biased."""


def passed_over(case: Case, job: str) -> list[str]:
    tables = case.to_dict()
    given = {name for name, content in tables.items() if content} | set(tables.get("sweep", {}))
    given |= {f"{name}.{key}" for name, content in tables.items() for key in content}
    found = [
        f"{name if '.' in name else f'[{name}]'} is not used by `{job}`." + _INSTEAD.get(name, "")
        for name, jobs in _PASSED_OVER.items()
        if name in given and job in jobs
    ]
    if job == "export" and "time.relax" in given and "sot" not in given:
        found.append("time.relax is not used by `export`.")
    if "stt" not in given and job not in ("export", "report", "optimize"):
        found += [
            f"junction.{name} has no effect without [stt], but for the read of `report`."
            for name in _OF_A_BIAS
            if f"junction.{name}" in given
        ]
    if "junction.v_half" in given and not {"junction.tmr", "junction.resistance_ap"} & given:
        found.append("junction.v_half has no effect without junction.tmr.")
    found += [
        f"{name} has no effect without {other}."
        for name, other in _NEEDS.items()
        if name in given and other not in given
    ]
    if "ecc" in given and not {"variation", "chip"} & given:
        found.append("ecc has no effect without variation.")
    reduced = reduction(case)
    if "device.demag" in given and (net := net_keys(reduced.tables["device"])):
        unused = f"device.demag has no effect beside device.{net[0]}"
        if reduced.scales.demag is None:
            found.append(f"{unused}, which is the net anisotropy.")
        elif "device.hard_field" in given:
            found.append(f"{unused} and device.hard_field.")
    if "device.hard_axis" in given and "device.hard_field" not in given:
        found.append(
            "device.hard_axis has no device.hard_field, so it takes the field of the layer's shape."
            if reduced.problem.model.hard_field
            else "device.hard_axis has no effect without device.hard_field."
        )
    if "numerics.theta" in given and reduction(case).numerics.theta is None:
        found.append('numerics.theta has no effect unless numerics.stepper is "theta".')
    if (
        "junction.tmr" in given
        and not reduced.problem.has_resistance
        and spelling(case.get("stt.asymmetry")) != "tmr"
    ):
        found.append('junction.tmr has no effect without a resistance, or stt.asymmetry = "tmr".')
    return found


def unused_notes(case: Case, job: str) -> list[str]:
    """An optimised case keeps its [optimize], which is thus no cause for a warning."""
    is_unused = job != "optimize" and case.to_dict().get("optimize")
    return [f"[optimize] is not used by `{job}`."] if is_unused else []


def cautions(case: Case) -> list[str]:
    reduced = reduction(case)
    model = reduced.problem.model
    scales = reduced.scales
    tables = reduced.tables
    found = []
    written = [*tables["field"].h, tables["field"].magnitude]
    named = [name for name in ("h", "magnitude") if name in tables["field"].model_fields_set]
    field_key = f"field.{named[0]}" if len(named) == 1 else "field"
    if any(isinstance(h, int | float) and 0 < abs(h) < 1e-4 * (scales.hk or 0) for h in written):
        found.append(
            f"{field_key}: a bare number is in A/m, which makes this field negligible. Did you "
            'mean a unit, as in "0.1 Hk"?'
        )
    if isinstance(tables["time"].end, int | float) and tables["time"].end >= 0.1:
        found.append('time.end: a bare number is in seconds. Did you mean a unit, as in "12 ns"?')
    signals = [*written, tables["device"].temperature]
    signals += [
        getattr(tables.get(t), key, None) for t in ("stt", "sot") for key in ("current", "voltage")
    ]
    times = [point[0] for signal in signals if isinstance(signal, list) for point in signal]
    if any(isinstance(time, int | float) and time >= 0.1 for time in times):
        found.append(
            'A waveform has a bare time, which is in seconds. Did you mean a unit, as in "5 ns"?'
        )
    listed = getattr(tables.get("requirements"), "temperatures", None)
    if any(isinstance(t, int | float) and t < 150 for t in np.array(listed, object).flat):
        found.append(
            'requirements.temperatures: a bare number is in kelvin. Did you mean "85 degC" or so?'
        )
    if not model.easy_field:
        start = ", ".join(f"{x + 0:.3g}" for x in model.pole)
        found.append(
            f"This layer has no easy axis, so it starts in the hemisphere about [{start}]. Hk, Ic "
            f"and tau are those of the field that would make delta 1, {scales.hk:.4g} A/m."
        )
    elif not starting_well(model).stable:
        found.append(
            f"{field_key}: the field at tau = 0 leaves no minimum in the starting hemisphere, so "
            "it holds no stable state. The start is the Boltzmann density cut at the equator."
        )
    stt = tables.get("stt")
    if stt and "direction" not in stt.model_fields_set and abs(model.start_alignment) < 0.5:
        axis = ", ".join(f"{x:.3g}" for x in np.abs(model.pole))
        found.append(
            "stt.direction: the polarizer is at its default, along z, and so across the easy axis. "
            f"An in-plane cell is written with direction = [{axis}]."
        )
    if (
        scales.other_delta is not None
        and abs(scales.other_delta / scales.delta - 1) > DEMAG_MATTERS
    ):
        found.append(
            f"device.demag: the default, Sato–Ishii, gives delta = {scales.delta:.4g}, and the "
            f'exact factors give {scales.other_delta:.4g}. Choose demag = "exact", or '
            '"sato-ishii" as in the paper.'
        )
    return found + _of_layer(reduced) + _of_energy(reduced)


def _of_layer(reduced: Reduction) -> list[str]:
    device = reduced.tables["device"]
    model = reduced.problem.model
    found = []
    leans = "easy_axis" in device.model_fields_set and abs(model.pole[2]) < 1 - 1e-9
    if device.ku is not None and device.ku_axis is None and leans:
        axis = ", ".join(f"{x:.3g}" for x in direction(device.easy_axis, "device.easy_axis"))
        found.append(
            "device.ku_axis: without it, ku acts along the film's normal, whatever easy_axis says. "
            f"If Ku lies along the easy axis, add ku_axis = [{axis}]; if not, [0, 0, 1]."
        )
    plain = not model.hard_field and "hard_field" not in device.model_fields_set
    net = device.ki is None and device.ku is None
    if device.ms is not None and net and lies_in_plane(device) and plain:
        found.append(
            "device.demag: this in-plane cell has no hard axis, so it lacks its film's "
            'demagnetising field and is far too easy to write. Add demag = "exact", or hard_axis '
            "and hard_field."
        )
    if device.ms is not None:
        number, unit = units.split(device.ms, "device.ms", units.MAGNETISATION)
        if unit.lower().endswith(("g", "gauss")):
            gauss = number * (units.unit_ratio(unit, "G") or 1)
            found.append(
                f'device.ms: "{device.ms}" is read as 4πMs, but papers use gauss for Ms too. Write '
                f'"{gauss / 1e4:g} T" for 4πMs, or "{gauss:g} emu/cm^3" for Ms, which is 4π more.'
            )
    return found


def _of_energy(reduced: Reduction) -> list[str]:
    """Name what the energy and the self-heating leave out, where a cell has both drives."""
    model = reduced.problem.model
    if len(model.sources) < 2:
        return []
    stt, sot = (any(source.current.values) for source in model.sources)
    found = []
    if sot and model.junction and not reduced.track:
        found.append(
            "energy_J is that of the junction alone. It leaves out the SOT track, whose resistance "
            "the case does not give."
        )
    if stt and reduced.track and not model.junction:
        found.append(
            "energy_J is that of the SOT track alone. It leaves out the junction, whose resistance "
            "the case does not give."
        )
    if sot and model.heat and model.heat.resistance:
        found.append("Self-heating is by the junction's power alone, without that of the track.")
    return found
