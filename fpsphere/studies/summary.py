"""What every job's result holds, around the job's own findings."""

import platform
import sys
import time
from typing import Any

from fpsphere import __version__
from fpsphere.case.case import Case, inputs_of, notes_of, reduction
from fpsphere.case.cautions import cautions, passed_over, unused_notes
from fpsphere.case.reversal import reversal_warnings
from fpsphere.io import store
from fpsphere.physics.rates import RISING
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime import memory
from fpsphere.runtime.comm import world

_WITH_WALLS = ("run", "target", "variation", "fit", "report", "refine", "optimize")
"""These jobs use the barrier of a domain wall. A sweep has the warnings of its runs."""
_UNCHECKED = ("target", "fit", "variation")
"""These jobs honour pinned numerics, and draw a conclusion from them."""
_LIBRARIES = ("numpy", "scipy", "fipy", "petsc4py", "mpi4py", "numba", "torch", "torchsde")


def result_of(
    command: str,
    file: str,
    case: Case,
    began: float,
    table: Table,
    report: dict[str, Any],
    found: Case | None = None,
) -> Result:
    """`file` is that of the `table`, and `began` the job's start on `time.perf_counter`.

    If the job has `found` another cell than the case's, what is derived describes that one.
    """
    reduced = reduction(found or case)
    loaded = {
        name: getattr(sys.modules[name], "__version__", None)
        for name in _LIBRARIES
        if sys.modules.get(name)
    }
    warnings = cautions(found or case) + passed_over(case, command) + report.get("warnings", [])
    if command in _WITH_WALLS:
        stays = command == "run" and any(table[name][-1] < 0.5 for name in RISING if name in table)
        warnings += reversal_warnings(reduced, stays)
    if reduced.numerics.pinned and command in _UNCHECKED and report.get("converged"):
        report = report | {"converged": None}
        warnings.append(
            "numerics.mesh or numerics.dt is fixed, so nothing checks the error of this result. "
            "Leave them out to get an error bar."
        )
    if command in ("run", "refine"):
        report = report | {"peak_memory_GB": world().gather(memory.peak_of_job() / 1e9)}
    summary = {
        "format_version": store.FORMAT_VERSION,
        "command": command,
        "table": file,
        "ranks": world().size,
        "floor": reduced.numerics.floor,
        **report,
        "warnings": list(dict.fromkeys(warnings)),
        "notes": notes_of(case) + unused_notes(case, command) + report.get("notes", []),
        "derived": reduced.derived(),
        "timings": {"solve_s": time.perf_counter() - began, **report.get("timings", {})},
        "versions": {"fpsphere": __version__, "python": platform.python_version(), **loaded},
        "case": case.to_dict(),
        "resolved_case": {
            name: {key: value for key, value in table if value is not None}
            for name, table in reduced.tables.items()
        },
    }
    return Result(table, dict(store.jsonable(summary)), _inputs=inputs_of(case))
