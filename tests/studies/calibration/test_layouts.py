"""Each layout of a table is reduced to the right counts. Nothing is solved here."""

import numpy as np
import pytest
from helpers import DATA, assert_close, case, near
from scipy import signal

from fpsphere import InputError
from fpsphere.studies.calibration.columns.settings import Context
from fpsphere.studies.calibration.columns.sheet import read_sheets
from fpsphere.studies.calibration.layouts.bins import binned
from fpsphere.studies.calibration.layouts.choice import experiment_of
from fpsphere.studies.parameters import drive_keys, driving_current

OE = 250 / np.pi
FIELDS = np.arange(-1000, -1140, -20)
COUNTS = np.array([1, 4, 11, 21, 9, 0, 4])


def read(table, cell="lab/histogram", free=(), columns=None, **changes):
    cell = case(cell, **changes)
    (sheet,) = read_sheets([table], columns or {}, [])
    current = driving_current(cell, None) if drive_keys(cell) else None
    return experiment_of(sheet, Context(cell, current, free))


def swept(columns, **options):
    rows = len(next(iter(columns.values())))
    return read({"sweep rate (Oe/s)": [100] * rows} | columns, **options)


def counts_by_level(found):
    """Return the count of each bin that has any, by the end of that bin in Oe."""
    switched = found.likelihood.switched
    return dict(zip((found.drives[switched > 0] / OE).round(), switched[switched > 0], strict=True))


@pytest.mark.parametrize(
    ("header", "values", "shift"),
    [
        ("count", COUNTS, -10),
        ("tally", COUNTS, -10),
        ("fraction", COUNTS / 50, -10),
        ("P_sw", COUNTS.cumsum() / 50, 0),
        ("CDF (%)", 2 * COUNTS.cumsum(), 0),
        ("cumulative count", COUNTS.cumsum(), 0),
        ("surviving fraction", 1 - COUNTS.cumsum() / 50, 0),
    ],
)
def test_a_tally_is_not_taken_for_single_events(header, values, shift):
    found = swept({"H (Oe)": FIELDS, header: values})
    assert counts_by_level(found) == {
        h + shift: n for h, n in zip(FIELDS, COUNTS, strict=True) if n
    }
    assert (found.likelihood.is_counted, found.likelihood.trials[0]) == (True, 50)


def test_a_header_in_capitals_keeps_its_units():
    found = read({"SWEEP RATE (OE/S)": [100] * 7, "H (OE)": FIELDS, "COUNT": COUNTS})
    assert counts_by_level(found) == counts_by_level(swept({"H (Oe)": FIELDS, "count": COUNTS}))


def test_a_histogram_may_leave_its_empty_bins_out():
    found = swept({"H (Oe)": FIELDS[COUNTS > 0], "count": COUNTS[COUNTS > 0]})
    assert_close(found.drives, swept({"H (Oe)": FIELDS, "count": COUNTS}).drives)


@pytest.mark.parametrize("names", [("Hc+", "Hc-"), ("H up", "H down"), ("H1", "H2")])
def test_both_branches_are_used(names):
    found = swept({f"{names[0]} (Oe)": -FIELDS - 200, f"{names[1]} (Oe)": FIELDS})
    switched = found.likelihood.switched
    assert [switched[sign * found.drives > 0].sum() for sign in (1, -1)] == [7, 7]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"Hc+ (Oe)": -FIELDS, "Hc- (Oe)": 100 - FIELDS}, "not the two sides"),
        ({"Hsw (Oe)": FIELDS, "second (Oe)": FIELDS - 5}, "switching drive"),
        ({"Hsw (Oe)": [-990, -1043, -1002, -1120, -987, -1075, -1011], "w": COUNTS}, "a count"),
        ({"H (Oe)": FIELDS, "P_sw": [0, 0.1, 0.4, 0.3, 0.8, 0.9, 1]}, "cannot fall"),
    ],
)
def test_a_column_that_could_change_what_a_sweep_means_is_refused(columns, words):
    with pytest.raises(InputError, match=words):
        swept(columns)


def loops(ups, downs, drift=0.0):
    """Return a record from 400 Oe to −400 Oe and back, in steps of 10 Oe and 0.1 s."""
    falling = np.arange(400, -400, -10)
    fields = np.tile([*falling, *-falling], len(ups))
    states = np.ravel(
        [
            [falling < down, (-falling < up) & (down > -400)]
            for up, down in zip(ups, downs, strict=True)
        ]
    )
    noise = np.random.default_rng(0).normal(size=(2, len(fields)))
    ohms = (5e3 + 5e3 * states) * (1 + drift * np.linspace(0, 1, len(fields))) + 30 * noise[0]
    return {"t (s)": 0.1 * np.arange(len(fields)), "H (Oe)": fields + 0.5 * noise[1], "R": ohms}


def test_loops_with_an_offset_a_drift_and_a_noisy_field():
    found = read(loops([305, 315, 315, 335], [105, 95, 75, 95], drift=1.5))
    assert float(found.understood.split(" at ")[1].split()[0]) == near(100, rel=0.02)
    ends = counts_by_level(found)
    assert sum(ends.values()) == 8
    assert {70, 90, 100, 310, 320, 340} >= set(ends)


def test_a_sweep_that_switches_nothing_is_counted_as_such():
    record = loops([305, 315, 315, 335], [-365, -385, -375, -900])
    found = read(record)
    falling = found.drives < 0
    assert (found.likelihood.trials[falling][0], found.likelihood.switched[falling].sum()) == (4, 3)


def test_a_noisy_trace_gives_its_flips_under_each_bias():
    rng = np.random.default_rng(1)
    states = np.concatenate([(rng.random(4000) < p).cumsum() % 2 for p in (0.05, 0.01)])
    record = {
        "time (us)": np.tile(np.arange(4000), 2),
        "Hz (Oe)": np.repeat([10, 50], 4000) + rng.normal(0, 0.2, 8000),
        "R (kohm)": 5 + np.repeat([4, 3], 4000) * states + rng.normal(0, 0.35, 8000),
    }
    found = read(record, "lab/trace")
    true = [np.count_nonzero(np.diff(own)) for own in states.reshape(2, -1)]
    assert_close(found.likelihood.switched.reshape(2, 2).sum(axis=1), true, rtol=0.03)
    assert_close(found.drives / OE, [10, 10, 50, 50], rtol=0.01)


def test_stays_that_are_not_exponential_get_a_warning():
    times = np.random.default_rng(2).exponential(size=600)
    for own, warns in ((times, False), (times**2, True)):
        found = read({"state": ["P", "AP"] * 300, "duration (ms)": own}, "lab/histogram")
        assert any("not exponential" in warning for warning in found.settings.warnings) == warns


def test_a_field_replaces_a_fixed_offset_with_a_warning_and_is_added_to_a_free_one():
    table = DATA / "inputs" / "fits" / "offset.csv"
    cell = case("inputs/fits/offset")
    for free, expected in (((), -2), (("field.h.z",), -8)):
        found = read(table, "inputs/fits/offset", free)
        first = found.requests(cell)[0].case.get("field.h.z")
        assert float(first.split()[0]) == near(expected * 10 * OE, rel=1e-6)
        assert any("replaces" in warning for warning in found.settings.warnings) == (not free)


def test_a_drive_is_known_by_its_unit_and_a_direction_by_its_values():
    found = read(DATA / "inputs" / "fits" / "track-volts.csv", "inputs/fits/track-volts")
    assert (str(found.settings.drive.key), found.drives[0]) == ("sot.voltage", near(-0.272))
    table = {"op": ["P->AP", "AP->P"], "I (uA)": [50, 50], "t (ns)": [5, 5], "WER": [0.1, 0.2]}
    assert_close(read(table, "lab/shots").drives, [-50e-6, 50e-6])


def test_shots_with_a_drive_that_was_read_back_are_pooled():
    rng = np.random.default_rng(3)
    table = {"I (uA)": rng.uniform(-90, -70, 2000), "t (ns)": [3] * 2000}
    found = read(table | {"switched": rng.integers(2, size=2000)}, "lab/shots")
    assert (len(found.drives), found.likelihood.trials.sum()) == (40, 2000)
    assert found.drives @ found.likelihood.trials == near(table["I (uA)"].sum() * 1e-6)


@pytest.mark.parametrize(("header", "value"), [("flipped", 3), ("errors", 3), ("retained", 997)])
def test_a_bake_counts_the_flipped_bits(header, value):
    found = read({"time (h)": [1, 10], header: [value] * 2, "bits": [1000] * 2}, "lab/bake")
    assert (found.layout, list(found.likelihood.switched)) == ("bake", [3, 3])


def test_a_second_outcome_must_agree_with_the_first():
    table = {"I (uA)": [-50, -60], "t (ns)": [5, 5], "errors": [30, 2], "trials": [100, 100]}
    assert not read(table | {"WER": [0.3, 0.02]}, "lab/shots").settings.warnings
    with pytest.raises(InputError, match="must agree"):
        read(table | {"P_sw": [0.3, 0.02]}, "lab/shots")
    with pytest.raises(InputError, match="looks like a count"):
        read(table | {"retry count": [7, 1]}, "lab/shots")


def test_a_last_bin_ends_where_the_sweeps_turn():
    events = np.random.default_rng(4).normal(1000, 60, 1000)
    switched = events[events < 1010]
    ramp = binned(
        1.0, 0, switched, np.arange(len(switched)), 0.0, np.full(1000 - len(switched), 1010.0)
    )
    assert ramp.reached[-1] - ramp.switched[-1] == 1000 - len(switched)
    assert ramp.edges[-1] == near(1010, rel=0.005)


def test_loops_in_a_field_of_the_other_sign_are_turned_round():
    record = loops([305, 315, 315, 335], [-105, -95, -75, -95])
    mirrored = read(record | {"H (Oe)": -record["H (Oe)"]})
    assert counts_by_level(mirrored) == counts_by_level(read(record))


def test_a_row_number_is_no_count():
    table = {"I (uA)": [-80] * 20, "t (ns)": [3] * 20, "switched": [0, 1] * 10}
    found = read(table | {"trial": range(1, 21)}, "lab/shots")
    assert (found.layout, list(found.likelihood.trials)) == ("shots", [20])


@pytest.mark.parametrize("header", ["I99 (uA)", "I at WER 1e-6 (uA)"])
def test_a_drive_for_another_share_is_no_half_point(header):
    with pytest.raises(InputError, match="no column for the errors"):
        read({"pulse width (ns)": [3, 10, 30], header: [-120, -70, -50]}, "lab/shots")


def test_a_barrier_in_kt_is_that_of_the_cases_own_temperature():
    device = {"alpha": 0.01, "delta": 60, "ms": 1e6, "thickness": 2e-9, "diameter": 3e-8}
    table = {"T (K)": [450, 450], "time (h)": [1, 10], "flipped": [3, 30], "bits": [1000] * 2}
    found = read(table, "lab/histogram", device=device)
    assert found.requests(case("lab/histogram", device=device))[0].case.get("device.delta") == 40


def test_sweeps_that_did_not_switch_are_flagged_and_never_left_blank():
    fields = np.maximum(np.random.default_rng(5).normal(-1150, 60, 200), -1200)
    found = swept({"Hsw (Oe)": fields, "switched": (fields > -1200).astype(int)}).likelihood
    assert (found.trials[0], found.switched.sum()) == (200, (fields > -1200).sum())
    with pytest.raises(InputError, match="did not switch"):
        swept({"Hc+ (Oe)": -fields, "Hc- (Oe)": np.where(fields > -1200, fields, np.nan)})


def test_a_curve_with_a_row_for_each_event_is_binned_as_those_events():
    fields = np.sort(np.random.default_rng(6).normal(-1150, 60, 200))[::-1]
    curve = swept({"H (Oe)": fields, "CDF": np.arange(1, 201) / 200})
    assert counts_by_level(curve) == counts_by_level(swept({"Hsw (Oe)": fields}))


def test_a_histogram_may_give_both_edges_of_its_bins_but_not_one():
    both = swept({"H from (Oe)": FIELDS + 10, "H to (Oe)": FIELDS - 10, "count": COUNTS})
    assert counts_by_level(both) == counts_by_level(swept({"H (Oe)": FIELDS, "count": COUNTS}))
    with pytest.raises(InputError, match="centre"):
        swept({"bin start (Oe)": FIELDS, "count": COUNTS})


def test_a_slow_amplifier_gets_a_warning():
    rng = np.random.default_rng(7)
    states = (rng.random(8000) < 0.03).cumsum() % 2
    for memory, warns in ((0.0, False), (0.6, True)):
        ohms = 5 + 4 * signal.lfilter([1 - memory], [1, -memory], states) + rng.normal(0, 0.1, 8000)
        found = read({"time (us)": np.arange(8000), "R (kohm)": ohms})
        assert any("amplifier" in warning for warning in found.settings.warnings) == warns
