"""The symmetries that the choice of the mesh's frame must respect."""

from helpers import assert_close, case
from scipy.spatial.transform import Rotation

import fpsphere


def test_the_1d_reduction_is_exact():
    flat, whole = (
        fpsphere.run(case("stt-axial", numerics={"mesh": [n, 96], "dt": "0.02 tau"}))
        for n in (1, 8)
    )
    assert_close(flat.wer, whole.wer, rtol=1e-4)
    assert fpsphere.run(case("stt-axial")).summary["mesh"][0] == 1


def test_turning_the_whole_device_changes_nothing():
    def turned(turn):
        device = {
            "alpha": 0.2,
            "delta": 20,
            "easy_axis": turn([0, 0, 1]),
            "hard_axis": turn([1, 1, 0]),
            "hard_field": "0.3 Hk",
        }
        return fpsphere.Case(
            device=device,
            stt={
                "current": "-2.5 Ic",
                "asymmetry": 1.3,
                "field_like": 0.05,
                "direction": turn([0.2, 0, 1]),
            },
            sot={"current": "0.05 Ic", "field_like_ratio": 0.2, "direction": turn([0, 1, 0])},
            field={"h": [f"{h} Hk" for h in turn([0.1, -0.05, 0.02])]},
            time={"end": "6 tau", "every": "1 tau"},
        )

    plain, other = (
        fpsphere.run(turned(turn)) for turn in (list, Rotation.from_rotvec([0.4, -1.9, 0.7]).apply)
    )
    assert_close(other.wer, plain.wer, rtol=1e-6)


def test_starting_down_mirrors_starting_up():
    up = fpsphere.run(case("axial-classic", field__h=[0, 0, "0.1 Hk"]))
    down = fpsphere.run(
        case(
            "axial-classic", field__h=[0, 0, "-0.1 Hk"], device__start="down", stt__current="1.5 Ic"
        )
    )
    assert_close(down.wer, up.wer, rtol=1e-8)
