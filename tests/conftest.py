import gc
import os
import sys

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Many images forbid bytecode. Each process that a test starts would then compile its imports anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Pictures that this process saves are empty files. Drawing takes longer than most solves."""
    monkeypatch.setattr("fpsphere.plots.pictures.png", lambda *_: b"")


THOROUGH = (
    "test_a_wheel_and_a_git_install_run_without_petsc_or_torch",
    "test_examples_run[design]",
    "test_examples_run[calibration]",
    "test_examples_run[retention]",
    "test_examples_run[datasheet]",
    "test_margins_and_the_table_of_the_cell_equal_run",
    "test_the_ridge_of_a_nearly_round_cell_is_found",
    "test_where_a_field_ramp_ends_does_not_change_its_rows",
    "test_verify_takes_a_slow_ramp_of_a_wide_junction",
    "test_a_ramp_that_is_neither_fast_nor_slow_is_met",
    "test_each_reference_is_met[oblique-ramp]",
    "test_a_shorter_ramp_meets_the_full_equation[1e-05]",
    "test_a_case_takes_a_tenth_more_work_without_it[a return's weight]",
    "test_every_tail_is_met_with_default_numerics[sot-stt]",
    "test_every_tail_is_met_with_default_numerics[inplane-stt]",
    "test_appending_to_a_waveform_leaves_the_earlier_rows_alone[8]",
    "test_two_point_schemes_on_the_papers_mesh[stt-field-sg-mesh3]",
    "test_two_point_schemes_on_the_papers_mesh[stt-field-hybrid-mesh4]",
    "test_two_point_schemes_on_the_papers_mesh[sot-upwind-mesh5]",
    "test_trajectories_agree_with_the_solver[first passage-torchsde-2000]",
    "test_high_damping_matches_its_reference[torchsde-10000]",
    "test_both_engines_agree_with_everything_at_once",
    "test_each_table_gives_its_true_values[traced.csv]",
    "test_a_fit_to_both_polarities_of_counted_trajectories",
    "test_a_curved_valley_is_followed_to_its_minimum",
    "test_a_sigmoid_reaches_its_least_squares_and_the_summary_describes_that_cell",
    "test_probabilities_without_counts_can_misfit",
    "test_a_floor_is_left_out_of_the_values_and_warns_of_stronger_writes",
    "test_a_small_table_without_counts_does_not_take_over_a_joint_fit",
    "test_a_fit_recovers_the_cell_from_40_percent_off",
    "test_a_fit_to_switching_probabilities[True]",
    "test_a_table_of_the_vcma_example_gives_its_keys_back",
    "test_a_constant_current_in_a_transverse_field",
    "test_both_methods_give_the_same_cells_under_a_pulse",
    "test_with_a_wall_the_cells_that_are_left_fail[changes1]",
    "test_the_papers_method_takes_ten_iterations_on_eight_ranks",
    "test_a_study_on_ranks_measures_each_recipes_own_memory",
)
"""These are a fresh install, and costly variants of other tests. A plain `scripts/test`
leaves them out; `scripts/test -m thorough` runs them, and so does CI. An entry is a test's name,
with its parameters if it has any. Make a test cheaper before you add it here."""


def pytest_collection_finish():
    """Keep the collector off the imports. In each forked worker, it would copy all their pages."""
    gc.freeze()


def pytest_itemcollected(item):
    if item.name in THOROUGH:
        item.add_marker(pytest.mark.thorough)
