"""The adaptive table, on a step."""

from fpsphere.search.table import adaptive_table


def test_rows_gather_at_a_step_and_skip_a_point_without_one():
    def rows_at(points):
        return {x: x > 0.3 for x in points if x != 0.3125}

    table = adaptive_table(
        rows_at, rows_at([0, 1, 2]), lambda rows, gap: rows[gap.low] != rows[gap.high], 9
    )
    assert list(table) == [0, 0.25, 0.375, 0.5, 1, 2]
