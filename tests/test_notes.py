import copy
import json
import pickle

import mne
import numpy as np
import pandas as pd

from eegbench.notes import Note, one_for_each_kind, placed, prefixed


def test_a_note_is_text_and_keeps_its_kind_in_a_worker():
    note = prefixed("a.edf", Note("the cap is odd.", "cap", "grave"))
    for same in (note, pickle.loads(pickle.dumps(note)), copy.deepcopy(note)):
        assert (same, same.kind, same.gravity) == ("a.edf: the cap is odd.", "cap", "grave")


def test_there_is_one_note_for_each_kind_and_the_gravest_is_first():
    rows = [
        placed(Note("a.edf: resampled.", "rate", "minor"), "1", "pre", "1", "a.edf"),
        placed("a.edf: flat channels: C3.", "1", "pre", "1", "a.edf"),
        placed("b.edf: flat channels: C3.", "1", "post", "1", "b.edf"),
        placed("c.edf: flat channels: Cz, Pz.", "2", "pre", "1", "c.edf"),
        placed("c.edf states no unit.", "2", "pre", "1", "c.edf"),
        placed(Note("c.edf: the cap is odd.", "cap", "grave"), "2", "pre", "1", "c.edf"),
    ]
    assert one_for_each_kind(rows) == [
        "Subject 2, session pre, c.edf: the cap is odd.",
        "Subject 1, session pre, a.edf: flat channels: C3. Likewise: subject 1, session post; "
        "subject 2, session pre (Cz, Pz).",
        "Subject 2, session pre: c.edf states no unit.",
        "Subject 1, session pre, a.edf: resampled.",
    ]


def test_a_hundred_subjects_give_one_short_note():
    rows = [placed(f"x.edf: {n + 2} events lie outside.", str(n), "1", "1", "x.edf") for n in range(100)]
    (note,) = one_for_each_kind(rows, "notes.csv")
    assert note.endswith("subject 4, session 1 (6); and 95 more in notes.csv.") and len(note) < 250


def test_notes_without_a_place_keep_what_differs():
    notes = ["a.edf: has no unit.", "b.edf: Cz is flat.", "c.edf: has no unit."]
    assert one_for_each_kind(map(placed, notes)) == ["a.edf: has no unit. Likewise: c.edf.", "b.edf: Cz is flat."]


def test_a_run_tells_each_kind_once_and_lists_every_note(train, tmp_path):
    rng, names = np.random.default_rng(0), ["C3", "Cz", "C4", "Pz"]
    for subject, session, flat in [("a", "pre", 0), ("a", "post", 0), ("b", "pre", 1), ("b", "post", None)]:
        signal = rng.normal(0, 1e-5, (4, 64 * 44))
        if flat is not None:
            signal[flat] = 0
        raw = mne.io.RawArray(signal, mne.create_info(names, 64, "eeg"), verbose=False)
        raw.set_annotations(mne.Annotations(2 + 2 * np.arange(20), 0, rng.permutation(["l", "r"] * 10)))
        (tmp_path / subject / session).mkdir(parents=True)
        raw.save(tmp_path / subject / session / "eeg_raw.fif", verbose=False)  # the name alone tells no file apart
    keys = [f"root={tmp_path}", "pattern='{subject}/{session}/eeg_raw.fif'", "classes={l:l,r:r}", "tmax=1"]
    run = train("dataset=files", *(f"dataset.{key}" for key in keys), "model=riemann_lr", "preprocess=scaled")
    (told,) = [note for note in json.loads((run / "summary.json").read_bytes())["notes"] if "flat channels" in note]
    assert told.startswith("Subject a, session ") and "subject b, session pre (Cz)" in told
    assert train.printed.out.count("flat channels") == 1
    table = pd.read_csv(run / "notes.csv")
    places = table[table["text"].str.contains("flat channels")][["subject", "session"]].to_numpy().tolist()
    assert sorted(places) == [["a", "post"], ["a", "pre"], ["b", "pre"]]
