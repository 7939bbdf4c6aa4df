import pytest

from eegbench.data.class_meaning import match_classes


@pytest.mark.parametrize(
    ("wanted", "offered", "matches"),
    [
        ("left right", "right_fist left_fist", {"left": ["left_fist"], "right": ["right_fist"]}),
        ("LH RH", "LeftHand RightHand feet", {"LH": ["LeftHand"], "RH": ["RightHand"]}),
        ("MI-left MI-right", "lefthand righthand", {"MI-left": ["lefthand"], "MI-right": ["righthand"]}),
        ("left right", "left_foot left_hand right_hand", {"left": ["left_hand"], "right": ["right_hand"]}),
        ("right_hand feet", "left right both_fists both_feet", {"right_hand": ["right"], "feet": ["both_feet"]}),
        ("grasp idle", "left right rest", {"grasp": ["left", "right"], "idle": ["rest"]}),
        ("move no_movement", "left feet rest", {"move": ["left", "feet"], "no_movement": ["rest"]}),
        ("left right", "grasp rest", {}),  # a grasp could be either
        ("left_foot right_foot", "left right", {}),
        ("hand_open hand_close", "left hand_close", {"hand_close": ["hand_close"]}),
        ("left_ear right_ear", "left right", {}),
        ("T1 T2", "t1 left", {"T1": ["t1"]}),
    ],
)
def test_classes_match_by_meaning(wanted, offered, matches):
    assert match_classes(wanted.split(), offered.split()) == matches


def test_stated_matches_come_first_and_meaning_fills_the_rest():
    matches = match_classes(["a", "right"], ["left", "right_hand", "feet"], {"a": ["Left", "of_another_set"]})
    assert matches == {"a": ["left"], "right": ["right_hand"]}
    swapped = {"left": ["right"], "right": ["left"]}
    assert match_classes(["left", "right"], ["left", "right"], swapped) == swapped
