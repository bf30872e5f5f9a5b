"""The figures of the linear solves in a summary."""

import pytest
from helpers import case, near

import fpsphere
from fpsphere.runtime import memory
from fpsphere.solve.work import total_work


@pytest.mark.parametrize(
    ("numerics", "most"),
    [({"backend": "scipy"}, 1), ({}, 1), ({"petsc_options": "-pc_type ilu"}, 100)],
)
@pytest.mark.parametrize("pinned", [{}, {"mesh": [12, 32], "dt": "0.5 tau"}])
def test_a_summary_has_the_iterations_the_times_and_the_memory(numerics, most, pinned):
    numerics = numerics | pinned | {"method": "finite-volume", "floor": 1e-2, "tolerance": 0.05}
    summary = fpsphere.run(case("high-damping", numerics=numerics), workers=2).summary
    iterations = summary["linear_iterations"]
    assert min(most, 2) <= iterations["mean"] <= iterations["max"] <= most
    timings = summary["timings"]
    assert min(timings["setup_s"], timings["linear_solve_s"], timings["solve_s"]) > 0
    parts = summary.get("rungs", [summary])
    assert timings["setup_s"] == near(sum(part["timings"]["setup_s"] for part in parts))
    assert summary["peak_memory_GB"][0] == near(memory.peak_of_job() / 1e9, rel=0.05)


def test_work_adds_up_with_that_of_an_old_checkpoint():
    def part(solves, mean, most):
        return {
            "factorisations": 1,
            "linear_solves": solves,
            "linear_iterations": {"mean": mean, "max": most},
            "timings": {"setup_s": 1.0, "linear_solve_s": 2.0},
        }

    old = {"factorisations": 5, "linear_solves": 100}
    assert total_work([part(30, 2.0, 3), old, part(10, 6.0, 9)]) == {
        "factorisations": 7,
        "linear_solves": 140,
        "linear_iterations": {"mean": 3.0, "max": 9},
        "timings": {"setup_s": 2.0, "linear_solve_s": 4.0},
    }
