"""`fpsphere info`: a case's scales and transport figures, and how firmly it holds its bit."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from fpsphere.case import units
from fpsphere.case.case import Case, CaseLike, as_case, notes_of, reduction
from fpsphere.case.cautions import cautions, passed_over
from fpsphere.case.drive import waveform
from fpsphere.case.reduction import PAPER_STEP
from fpsphere.case.reversal import reversal_warnings
from fpsphere.fvm import schemes
from fpsphere.grid import Grid
from fpsphere.io import store
from fpsphere.runtime.comm import alone
from fpsphere.runtime.watch import Watch
from fpsphere.studies.retention import retention_figures
from fpsphere.wer.adaptive import solve_figures
from fpsphere.wer.scaled_volume import scaled
from fpsphere.wer.volumes.diagnostics import scheme_advice, transport_of
from fpsphere.wer.volumes.escape import ESCAPE, has_escape


def info(case: CaseLike) -> dict[str, Any]:
    """Describe a case: its scales, its waveforms, how firmly it holds, and its Péclet numbers.

    Only a cell that stays in its well costs a solve, for its escape rate. The transport figures are
    for the case's mesh and step, or else for the paper's.

    Args:
        case: A `Case`, or the path of a case file.

    Returns:
        What `fpsphere info` prints, as a dict.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> info(cell)["derived"]["axisymmetric"]
        True
    """
    with alone():
        return dict(store.jsonable(_info(as_case(case))))


def _waveforms(case: Case) -> dict[str, Any]:
    """Each as it was understood, in SI where the device has the scale."""
    scales = reduction(case).scales
    tables = case.to_dict()
    found = {}
    raws = {
        f"{t}.{k}": v
        for t in ("stt", "sot", "field")
        for k, v in tables.get(t, {}).items()
        if k in ("current", "voltage", "magnitude")
    }
    raws |= dict(zip((f"field.h.{axis}" for axis in "xyz"), case.get("field.h"), strict=True))
    for key, raw in raws.items():
        if isinstance(raw, list):
            kind = {"current": units.CURRENT, "voltage": units.VOLTAGE}.get(
                key.split(".")[1], units.FIELD
            )
            wave = waveform(raw, key, kind, scales)
            scale = scales.unit(key, kind)
            found[key] = {
                "points": len(raw),
                "span": [wave.times[k] * (scales.tau_d or 1) for k in (0, -1)],
                "time_unit": "s" if scales.tau_d else "tau",
                "peak": max(wave.values, key=abs) * (scale or 1),
                "unit": kind.unit if scale else kind.device_unit,
            }
    return found


def _info(case: Case) -> dict[str, Any]:
    reduced = reduction(case)
    problem = reduced.problem
    numerics = reduced.numerics
    edges = numerics.mesh or (
        np.linspace(0, 2 * np.pi, 129),
        np.linspace(*problem.boundary.theta_range, 1025),
    )
    grid = Grid(edges[0], edges[1], problem.boundary, problem.frame())
    found = transport_of(problem, grid)
    dt = numerics.dt or PAPER_STEP

    advice = scheme_advice(numerics.scheme, found) if numerics.mesh else []
    if not numerics.pinned:
        advice.append(
            f"Mesh and steps are chosen to meet a tolerance of {numerics.tolerance:g} down to "
            f"{numerics.floor:g}. Nothing needs setting."
        )
    else:
        advice.append(
            "With numerics.mesh or numerics.dt there is no error bar. Leave them out, or check "
            "them with `fpsphere refine`."
        )
    if problem.axisymmetric:
        advice.append("The case is axisymmetric, so one cell in phi is exact: mesh = [1, n_theta].")
    if found.theta_max > 2:
        rows = math.ceil(grid.n_theta * found.theta_max / 2)
        advice.append(
            f"For Pe <= 2 across theta a two-point scheme needs n_theta >= {rows}. With fewer "
            "rows, central can give negative densities, and sg and upwind add false diffusion."
        )
    if numerics.scheme != schemes.HIGH_ORDER:
        advice.append("The high-order scheme reaches the same accuracy with far fewer cells.")
    peclet = asdict(found)
    figures, missed = solve_figures(
        scaled(problem), numerics, Watch(), [ESCAPE] if has_escape(problem) else [], workers=None
    )
    holding = retention_figures(reduced, figures.get(ESCAPE), thorough=True)
    missed += holding.pop("warnings", []) + reversal_warnings(reduced)
    return {
        "derived": reduced.derived(),
        **holding,
        "waveforms": _waveforms(case),
        "mesh": [grid.n_phi, grid.n_theta],
        "dt": dt,
        "cfl_max": peclet.pop("cfl_rate") * dt,
        "blended_fraction": peclet.pop("blended"),
        "peclet": peclet,
        "advice": advice,
        "notes": notes_of(case),
        "warnings": cautions(case) + passed_over(case, "info") + missed,
    }
