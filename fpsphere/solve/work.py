"""What the linear solves of a job have cost."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fpsphere.runtime.comm import Comm


@dataclass
class Work:
    """A set-up is a factorisation or a preconditioner's. A direct solve counts as one iteration."""

    setups: int = 0
    solves: int = 0
    iterations: int = 0
    most_iterations: int = 0
    setup_seconds: float = 0.0
    solve_seconds: float = 0.0

    def count_solve(self, iterations: int = 1) -> None:
        self.solves += 1
        self.iterations += iterations
        self.most_iterations = max(self.most_iterations, iterations)

    def figures(self, comm: Comm) -> dict[str, Any]:
        """Return the summary's entries. The times are those of the slowest rank."""
        return {
            "factorisations": self.setups,
            "linear_solves": self.solves,
            "linear_iterations": {
                "mean": self.iterations / max(self.solves, 1),
                "max": self.most_iterations,
            },
            "timings": {
                "setup_s": comm.max(self.setup_seconds),
                "linear_solve_s": comm.max(self.solve_seconds),
            },
        }


def total_work(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Add up the `Work.figures` of several solves.

    Those from an earlier release's checkpoint have no iterations and no times, and are left out of
    the mean.
    """
    total = Work()
    uncounted = 0
    for part in parts:
        total.setups += part.get("factorisations", 0)
        solves = part.get("linear_solves", 0)
        if "linear_iterations" not in part:
            uncounted += solves
            continue
        total.solves += solves
        total.iterations += round(solves * part["linear_iterations"]["mean"])
        total.most_iterations = max(total.most_iterations, part["linear_iterations"]["max"])
        total.setup_seconds += part["timings"]["setup_s"]
        total.solve_seconds += part["timings"]["linear_solve_s"]
    return total.figures(Comm()) | {"linear_solves": total.solves + uncounted}
