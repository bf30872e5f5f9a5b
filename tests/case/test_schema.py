"""Any value of a key is taken, or refused by name."""

import numpy as np
import pytest
from cells import essence
from helpers import case
from hypothesis import given
from hypothesis import strategies as st

import fpsphere
from fpsphere import InputError
from fpsphere.case import schema

KEYS = [f"{table}.{name}" for table, model in schema.TABLES.items() for name in model.model_fields]


def test_rates_must_exist_and_apply():
    with pytest.raises(fpsphere.InputError, match="Did you mean"):
        case("sot", numerics__rates=["wre"])
    with pytest.raises(fpsphere.InputError, match=r"time\.relax"):
        case("sot", numerics__rates=["p_switch_settled"])


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("device.diametre", "36 nm", "Did you mean diameter"),
        ("devise.alpha", 0.01, "Did you mean device"),
        ("device.diameter", 36, r"device\.diameter.*bare number.*36 nm"),
        ("device.diameter", "36 ns", r"device\.diameter.*not a unit of a length"),
        ("device.diameter", "36,5 nm", "point for decimals"),
        ("device.alpha", float("nan"), r"device\.alpha.*finite"),
        ("device.alpha", True, r"device\.alpha"),
        ("device.thickness", "3 nm", r"device\.thickness.*too thick"),
        ("device.delta", 60, "one of them"),
        ("device.hard_field", "2 Hk", r"device\.hard_axis"),
        ("stt.direction", [0, 0, 0], r"stt\.direction.*zero"),
        ("stt.current", "-0.05 MA", "mA is not MA"),
        ("stt.current", [["2 ns", 0], ["1 ns", 0]], "Sort"),
        ("stt.current", {"file": "none.csv"}, r"none\.csv"),
        ("numerics.scheme", "centrl", "Did you mean central"),
        ("time.end", 10, r"time\.end.*seconds"),
        ("time.end", None, r"time\.end: missing"),
    ],
)
def test_bad_values_name_their_key_and_a_remedy(key, value, words):
    with pytest.raises(InputError, match=words):
        case("stt-si").replace({key: value})


@pytest.mark.parametrize(
    "changes",
    [
        {"numerics.mesh": [10**6, 10**6]},
        {"numerics.dt": "1e-11 tau"},
        {"time.every": "1e-9 tau"},
        {"output.snapshots": 10**12},
        {"sweep.stt.current": {"from": "-1 Ic", "to": "-2 Ic", "count": 10**12}},
        {"sweep": {f"device.{key}": [1] * 1000 for key in ("alpha", "delta")}},
        {"stt.current": "1 A" + "*A/A" * 10_000},
    ],
)
def test_limits_are_refused_before_any_work(changes):
    with pytest.raises(InputError, match="limit"):
        fpsphere.sweep(case("stt-axial").replace(changes))


SCALARS = (
    st.floats()
    | st.integers()
    | st.booleans()
    | st.text(max_size=8)
    | st.sampled_from(["1 tau", "2 Ic", "1e308 Hk", "3 nm", "9**9**9 m", "1 m^0"])
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["file", "n_phi"]), inner)
    ),
    max_leaves=6,
)


@pytest.mark.parametrize("name", ["sot-si", "stt-field"])
@given(st.lists(st.tuples(st.sampled_from(KEYS), VALUES), min_size=10, max_size=10))
def test_any_value_is_taken_or_refused_cleanly(name, changes):
    base = case(name)
    for key, value in changes:
        try:
            changed = base.replace({key: value})
        except InputError as error:
            assert str(error)
        else:
            assert np.isfinite(essence(changed)).all()
