"""One random recording, with breaks, bad spans and events, gives the same trials in every format that can hold it."""

from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
import pybv
import pytest
from scipy import signal

from eegbench.data.sources.bids import Bids
from eegbench.data.sources.files import Files
from eegbench.data.trials import KEPT
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.filters import Bandpass
from eegbench.preprocess.pipeline import Pipeline
from tests.data.formats import write_bci2000, write_edf, write_eeglab, write_gdf, write_streams, xdf_stream

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NAMES, SECONDS = ["C3", "Cz", "C4"], 40


class Planted(NamedTuple):
    x: np.ndarray
    rate: int
    starts: np.ndarray  # the clock's time at each second of signal
    cues: list[tuple[int, int]]  # sample and code
    bad: list[tuple[int, int]]  # first sample and length

    @property
    def breaks(self):
        return self.rate * (np.flatnonzero(np.diff(self.starts) > 1) + 1)

    @property
    def stamps(self):
        return (self.starts[:, None] + np.arange(self.rate) / self.rate).ravel()

    @property
    def marks(self):
        """Sample, name and length of each cue and bad span."""
        return sorted([(at, str(code), 0) for at, code in self.cues] + [(at, "BAD_move", n) for at, n in self.bad])

    @property
    def codes(self):
        return np.bincount(*np.transpose(self.cues), self.x.shape[1]).astype(int)

    def trials(self, bad=True, breaks=True):
        """Written out from the definition: 1 s from each cue, unless a break or a bad sample lies in it."""
        spoilt = {at + n for at, length in self.bad for n in range(length)} if bad else set()
        broken = set(self.breaks) if breaks else set()
        return [
            (at, code)
            for at, code in self.cues
            if not spoilt & set(range(at, at + self.rate)) and not broken & set(range(at + 1, at + self.rate))
        ]


def planted(seed):
    rng = np.random.default_rng(seed)
    rate = int(rng.choice([100, 128, 250]))
    gaps = np.zeros(SECONDS)
    gaps[rng.choice(np.arange(3, SECONDS - 3, 3), 3, replace=False)] = rng.choice([0.5, 1.5, 12], 3)
    samples = np.sort(rng.choice(np.arange(10, (SECONDS - 1) * rate, rate // 2 + 1), 24, replace=False))
    cues = list(zip(samples.tolist(), rng.permutation(np.arange(24) % 2 + 1).tolist(), strict=True))
    seconds = rng.choice(SECONDS, 3, replace=False)
    bad = [(int(second * rate + rng.integers(1, rate // 3)), int(rng.integers(2, rate // 2))) for second in seconds]
    x = rng.normal(0, 20, (len(NAMES), SECONDS * rate)).round(1)
    return Planted(x, rate, np.arange(SECONDS) + np.cumsum(gaps), cues, bad)


def events_table(truth, path, clock=True):
    times = truth.stamps if clock else np.arange(truth.x.shape[1]) / truth.rate
    rows = [(times[at], length / truth.rate, name) for at, name, length in truth.marks]
    pd.DataFrame(rows, columns=["onset", "duration", "trial_type"]).to_csv(path, sep="\t", index=False)
    return {"events_file": path.name}


def edf(truth, root, name="a.edf"):
    channels = {name: (row, "UV") for name, row in zip(NAMES, truth.x, strict=True)}
    marks = [(truth.stamps[at], name, length / truth.rate) for at, name, length in truth.marks]
    write_edf(root / name, channels, truth.starts, marks)
    return {"pattern": name}


def bdf(truth, root):
    return edf(truth, root, "a.bdf")


def bids(truth, root):
    folder = root / "sub-1/eeg"
    folder.mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "test", "BIDSVersion": "1.9.0"}')
    edf(truth._replace(cues=[], bad=[]), folder, "sub-1_task-a_eeg.edf")
    events_table(truth, folder / "sub-1_task-a_events.tsv")
    return {}


def fif(truth, root):
    info, parts = mne.create_info(NAMES, truth.rate, "eeg"), np.split(truth.x * 1e-6, truth.breaks, axis=1)
    raw = mne.concatenate_raws([mne.io.RawArray(part, info, verbose="error") for part in parts])
    for at, name, length in truth.marks:
        raw.annotations.append(at / truth.rate, length / truth.rate, name)
    raw.save(root / "a_raw.fif", verbose="error")
    return {"pattern": "a_raw.fif"}


def brainvision(truth, root):
    pybv.write_brainvision(data=truth.x * 1e-6, sfreq=truth.rate, ch_names=NAMES, fname_base="a", folder_out=root)
    marks = [("New Segment", "", at, 1) for at in (0, *truth.breaks)]
    marks += [("Bad Interval" if length else "Stimulus", name, at, length or 1) for at, name, length in truth.marks]
    with (root / "a.vmrk").open("a") as file:
        file.writelines(
            f"Mk{n}={kind},{name},{at + 1},{length},0\n" for n, (kind, name, at, length) in enumerate(marks, 1)
        )
    return {"pattern": "a.vhdr"}


def eeglab(truth, root):
    events = [(at + 1, name, length) for at, name, length in truth.marks] + [
        (at + 0.5, "boundary", 9) for at in truth.breaks
    ]
    write_eeglab(root / "a.set", truth.x, NAMES, truth.rate, events, signal_file="a.fdt")
    return {"pattern": "a.set"}


def gdf(truth, root):
    write_gdf(
        root / "a.gdf",
        truth.x / 1000,
        NAMES,
        truth.rate,
        sorted([(at, 32766) for at in truth.breaks] + truth.cues),
        "mV",
    )
    return {"pattern": "a.gdf"} | events_table(truth, root / "a.tsv", clock=False)


def xdf(truth, root):
    jitter = np.random.default_rng(0).normal(0, 0.0003, len(truth.stamps))
    eeg = xdf_stream(1, "amp", "EEG", truth.rate, 900 + truth.stamps + jitter, truth.x.T, NAMES)
    cues = xdf_stream(
        2, "cues", "Markers", 0, [900 + truth.stamps[at] for at, _ in truth.cues], [[c] for _, c in truth.cues]
    )
    write_streams(root / "a.xdf", eeg, cues)
    return {"pattern": "a.xdf"}


def clocked_table(truth, root):
    table = pd.DataFrame(truth.x.T, columns=[f"{name} (µV)" for name in NAMES])
    table.assign(**{"Time (ms)": 1000 * truth.stamps}).round(3).to_csv(root / "a.csv", index=False)
    return {"pattern": "a.csv"} | events_table(truth, root / "a.tsv")


def counted_table(truth, root):
    counter = np.rint(truth.stamps * truth.rate).astype(int) % 65_536
    pd.DataFrame(truth.x.T, columns=NAMES).assign(Counter=counter, Marker=truth.codes).to_csv(
        root / "a.csv", index=False
    )
    return {"pattern": "a.csv", "sfreq": truth.rate, "unit": "microvolts"}


def arrays(truth, root):
    """Gaps are filled with NaN."""
    places = np.rint(truth.stamps * truth.rate).astype(int)
    x = np.full((len(NAMES), places[-1] + 1), np.nan)
    x[:, places] = truth.x
    np.savez(
        root / "a.npz", x=x, fs=truth.rate, at=[places[at] for at, _ in truth.cues], y=[code for _, code in truth.cues]
    )
    return {"pattern": "a.npz", "data": "x", "axes": ["channels", "times"], "unit": "uV", "labels": "y", "onsets": "at"}


def bci2000(truth, root):
    write_bci2000(root / "a.dat", truth.x, NAMES, truth.rate, truth.codes)
    return {"pattern": "a.dat"}


WITH_BAD_SPANS = [edf, bdf, bids, fif, brainvision, eeglab, gdf, clocked_table]
WRITERS = [*WITH_BAD_SPANS, xdf, counted_table, arrays, bci2000]


def read(root, keys, steps=()):
    source = (Files if "pattern" in keys else Bids)(name="own", root=root, tmax=1, classes={"a": "1", "b": "2"}, **keys)
    return make_trials("1", source.recordings("1"), source.task(), Pipeline.of(steps))


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("seed", range(4))
def test_the_same_trials_come_back(tmp_path, write, seed):
    truth = planted(seed)
    trials, expected = (
        read(tmp_path, write(truth, tmp_path)),
        truth.trials(write in WITH_BAD_SPANS, write is not bci2000),
    )
    assert (trials.labels + 1).tolist() == [code for _, code in expected] and trials.info.layout.sfreq == truth.rate
    np.testing.assert_allclose(
        np.array(trials.signals), [truth.x[:, at : at + truth.rate] for at, _ in expected], atol=0.02
    )
    assert sum(tally.n for tally in trials.info.account) == len(truth.cues)
    assert sum(tally.n for tally in trials.info.account if tally.fate == KEPT) == len(expected)


@pytest.mark.parametrize("write", [edf, eeglab, xdf, clocked_table])
def test_no_filter_runs_across_a_break_and_a_key_keeps_bad_spans(tmp_path, write):
    truth = planted(5)
    truth.x[:, truth.breaks[1] :] += 900  # as when an amplifier comes back with another offset
    keys = write(truth, tmp_path) | {"keep_bad": True}
    trials = read(tmp_path, keys, [Bandpass(step="highpass", low=0.5, causal=True)])
    sections, pieces = (
        signal.butter(4, 0.5, "highpass", fs=truth.rate, output="sos"),
        np.split(truth.x, truth.breaks, axis=1),
    )
    filtered = np.hstack([signal.sosfilt(sections, piece - piece[:, :1]) for piece in pieces])
    expected = [filtered[:, at : at + truth.rate] for at, _ in truth.trials(bad=False)]
    np.testing.assert_allclose(np.array(trials.signals), expected, atol=0.05)
