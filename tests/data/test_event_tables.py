import mne
import numpy as np
import pytest

from eegbench.data.readers.event_tables import with_listed_events
from eegbench.data.readers.event_times import EventTiming
from eegbench.data.readers.options import Unknown
from eegbench.data.sources.files import Files
from eegbench.errors import UserError
from tests.helpers import recording

RATE = 200
ONSETS, NAMES = np.array([1.5, 4.25, 7.0, 12.125]), ["left", "right", "right", "left"]
SIGNAL = np.random.default_rng(0).normal(0, 10, (3, 20 * RATE))


def table_text(header, times, *more, delimiter="\t"):
    rows = [header.split("|"), *zip(times, NAMES, *more, strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def read(tmp_path, text, first_sample=0, column=None, encoding="utf-8", **keys):
    (tmp_path / "e.txt").write_text(text, encoding, newline="")
    plain = recording(SIGNAL, RATE, first_sample=first_sample)
    return with_listed_events(plain, tmp_path / "e.txt", column, None, timing=EventTiming(**keys))


def assert_planted(found):
    assert [event.name for event in found.events] == NAMES
    np.testing.assert_allclose([event.onset for event in found.events], ONSETS, atol=1e-9)


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("Onset|Type", 1),
        ("onset (ms)|type", 1e3),
        ("Time_ms|Label", 1e3),
        ("latency [msec]|code", 1e3),
        ("startTimeInSeconds|movement", 1),
        ("t/µs|condition", 1e6),
        ("ms|marker", 1e3),
        ("sample|value", RATE),
    ],
)
def test_a_header_states_the_unit(tmp_path, header, factor):
    assert_planted(read(tmp_path, table_text(header, ONSETS * factor)))


def test_a_row_under_the_header_states_the_unit(tmp_path):
    assert_planted(read(tmp_path, table_text("onset|type", ONSETS * 1000).replace("\n", "\nms\t-\n", 1)))


def test_times_as_a_clock_shows_them(tmp_path):
    assert_planted(read(tmp_path, table_text("time|type", [f"00:00:{onset:06.3f}" for onset in ONSETS])))


@pytest.mark.parametrize(
    ("header", "times", "asked", "keys"),
    [
        ("latency|type", ONSETS * RATE + 1, "events_unit", {"events_unit": "samples", "events_origin": 1}),
        ("latency (samples)|type", ONSETS * RATE + 1, "events_origin", {"events_origin": 1}),
        ("start|type", ONSETS, "events_unit", {"events_unit": "seconds"}),
        ("onset|type", ONSETS * 1000, "events_unit", {"events_unit": "ms"}),
        (
            "Zeit|type",
            ONSETS * 1000 + 5e4,
            "events_time",
            {"events_time": "zeit", "events_unit": "ms", "events_origin": 5e4},
        ),
    ],
)
def test_what_is_open_is_asked_for(tmp_path, header, times, asked, keys):
    with pytest.raises(Unknown, match=f"dataset.{asked}") as error:
        read(tmp_path, table_text(header, times))
    assert error.value.key == asked
    assert_planted(read(tmp_path, table_text(header, times), **keys))


@pytest.mark.parametrize(
    ("header", "factor", "values"),
    [
        ("onset_ms|type|duration", 1e3, [500] * 4),
        ("onset_ms|type|duration (s)", 1e3, [0.5] * 4),
        ("onset|type|end", 1, ONSETS + 0.5),
    ],
)
def test_durations_are_in_the_onsets_unit_unless_they_state_one(tmp_path, header, factor, values):
    found = read(tmp_path, table_text(header, ONSETS * factor, values))
    np.testing.assert_allclose([event.duration for event in found.events], 0.5)


def test_a_second_column_of_times_is_named_if_it_differs(tmp_path):
    assert not read(tmp_path, table_text("onset|type|sample", ONSETS, ONSETS * RATE + 1)).notes
    text = table_text("onset|type|sample", ONSETS + 1, ONSETS * RATE)
    (note,) = read(tmp_path, text).notes
    assert (note.kind, note.gravity) == ("events_disagree", "grave")
    assert_planted(read(tmp_path, text, events_time="sample"))
    (note,) = read(tmp_path, table_text("time|type|latency", ONSETS, ONSETS + 1)).notes
    assert "timed by time, and not by latency" in note


@pytest.mark.parametrize("first", [100, 50_000])
def test_mnes_own_list_of_events_counts_from_the_start_of_the_acquisition(tmp_path, first):
    raw = mne.io.RawArray(SIGNAL * 1e-6, mne.create_info(["C3", "Cz", "C4"], RATE, "eeg"), first, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    events, _ = mne.events_from_annotations(raw.set_annotations(mne.Annotations(ONSETS, 0, NAMES)), verbose="error")
    (tmp_path / "e.txt").write_text(table_text("sample|type", events[:, 0]))
    keys = {
        "name": "lab",
        "root": tmp_path,
        "pattern": "a_raw.fif",
        "events_file": "e.txt",
        "classes": {"a": "left", "b": "right"},
    }
    assert_planted(next(Files(**keys, events_origin="file").read("1")))
    if first < SIGNAL.shape[1]:  # both ways fit
        with pytest.raises(Unknown, match="events_origin"):
            next(Files(**keys).read("1"))
    else:
        found = next(Files(**keys).read("1"))
        assert_planted(found)
        assert [note.kind for note in found.notes] == ["events_origin"]


def test_a_table_without_a_header_has_numbered_columns(tmp_path):
    text = "".join(f"{round(onset * RATE):6d} 0 {code}\n" for onset, code in zip(ONSETS, (1, 2, 2, 1), strict=True))
    found = read(tmp_path, text, column="3", events_time=1, events_unit="samples", events_origin=0)
    assert [(event.onset, event.name) for event in found.events] == list(zip(ONSETS, "1221", strict=True))


SAVED = {
    "semicolons and decimal commas": lambda text: text.replace("\t", ";").replace(".", ","),
    "title and empty rows": lambda text: "Events of day 1\n\n" + text.replace("\n", "\n\t\n"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "quoted": lambda text: '"' + text.strip().replace("\t", '","').replace("\n", '"\n"') + '"',
    "empty columns": lambda text: text.replace("\n", "\t\t\n"),
    "spaces": lambda text: text.replace("\t", " \t "),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_a_spreadsheet_saves_it(tmp_path, form, encoding):
    assert_planted(read(tmp_path, SAVED[form](table_text("Onset (s)|Trial Type", ONSETS)), encoding=encoding))


def test_marks_between_thousands_are_read_or_refused(tmp_path):
    grouped = [f"{onset * 1000:,.0f}" for onset in ONSETS]
    assert_planted(read(tmp_path, table_text("onset (ms)|type", [cell.replace(",", "\xa0") for cell in grouped])))
    for mark in ",.":
        with pytest.raises(UserError, match=r"line 2.*decimal or a thousands"):
            read(tmp_path, table_text("onset (ms)|type", [cell.replace(",", mark) for cell in grouped]))


def test_a_remark_may_hold_a_line_break(tmp_path):
    assert_planted(read(tmp_path, table_text("onset|type|remark", ONSETS, ['"late,\n""sleepy"""', '""', "", '"fine"'])))
