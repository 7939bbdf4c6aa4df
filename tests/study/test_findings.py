from eegbench.report.findings import _told_once


def test_a_note_that_several_files_share_is_told_once_and_none_is_lost():
    notes = ["a.edf: has no unit.", "b.edf: Cz is flat.", "c.edf: has no unit.", "Two subjects are equal."]
    assert _told_once(notes) == ["a.edf and 1 more: has no unit.", "b.edf: Cz is flat.", "Two subjects are equal."]
