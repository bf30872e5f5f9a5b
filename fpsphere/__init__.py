"""Write error rates of MRAM cells, from the Fokker-Planck equation on the unit sphere.

Everything public is named here. Each name is imported when it is first used, so that the command
line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from fpsphere.case.case import Case, load_case
    from fpsphere.circuit.export import export
    from fpsphere.errors import InputError, SolverError
    from fpsphere.fvm.terms import FluxTerm, SphereMesh
    from fpsphere.optimum.job import optimize
    from fpsphere.physics.boundary import Boundary
    from fpsphere.result import Result, load_result
    from fpsphere.signoff.report import report
    from fpsphere.studies.calibration.fit import fit
    from fpsphere.studies.curve import run
    from fpsphere.studies.design.sweep import sweep
    from fpsphere.studies.design.target import target
    from fpsphere.studies.design.variation import variation
    from fpsphere.studies.equation import fipy_equation
    from fpsphere.studies.info import info
    from fpsphere.studies.validation.compare import compare
    from fpsphere.studies.validation.refine import refine
    from fpsphere.studies.validation.solvers import solvers
    from fpsphere.studies.validation.trajectories import trajectories

_HOMES = {
    "Boundary": "physics.boundary",
    "Case": "case.case",
    "FluxTerm": "fvm.terms",
    "InputError": "errors",
    "Result": "result",
    "SolverError": "errors",
    "SphereMesh": "fvm.terms",
    "compare": "studies.validation.compare",
    "fipy_equation": "studies.equation",
    "fit": "studies.calibration.fit",
    "export": "circuit.export",
    "info": "studies.info",
    "report": "signoff.report",
    "load_case": "case.case",
    "load_result": "result",
    "optimize": "optimum.job",
    "refine": "studies.validation.refine",
    "run": "studies.curve",
    "solvers": "studies.validation.solvers",
    "sweep": "studies.design.sweep",
    "target": "studies.design.target",
    "trajectories": "studies.validation.trajectories",
    "variation": "studies.design.variation",
}
__all__ = [
    "Boundary", "Case", "FluxTerm", "InputError", "Result", "SolverError", "SphereMesh", "compare",
    "export", "fipy_equation", "fit", "info", "load_case", "load_result", "optimize", "refine",
    "report", "run", "solvers", "sweep", "target", "trajectories", "variation",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fpsphere' has no attribute {name!r}")
    return getattr(import_module(f"fpsphere.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
