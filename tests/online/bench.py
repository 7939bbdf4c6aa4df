"""A session without LSL, on a clock that the test sets."""

import numpy as np

import eegbench
from eegbench.online.arrivals import Description, Marker, Samples
from eegbench.online.decoding import Mode
from eegbench.online.matching import StreamKeys
from eegbench.online.recorder import RECORDING
from eegbench.online.session import Session
from eegbench.tables import read_csv
from tests.helpers import raw_with_classes

CAP = ("C3", "Cz", "C4", "Pz", "F3", "F4", "P3", "P4")
SFREQ, START = 128.0, 5000.0


def person(seed, n_trials, sfreq=SFREQ):
    cues = np.random.default_rng(seed).permutation(["T1", "T2"] * (n_trials // 2)).tolist()
    return raw_with_classes(seed, cues, sfreq, CAP, gap=2.5)


def microvolts(raw):
    return raw.get_data() * 1e6


def cues_of(raw):
    return list(zip(raw.annotations.onset, raw.annotations.description, strict=True))


def probabilities(table):
    return table[["p_left", "p_right"]].to_numpy(float)


class Bench:
    def __init__(self, path, folder, cued=False, stride=None, learns=False, keeps_going=False, **keys):
        folder.mkdir()
        self.decoder, self.folder, self.now = eegbench.load_decoder(path), folder, START
        self.sent, self.decided, self.said = [], [], []
        mode = Mode(cued, stride, learns, keeps_going)
        self.session = Session(self.decoder, mode, StreamKeys(**keys), folder, self, lambda: self.now, self.said.append)

    def send_output(self, values, stamp):
        self.sent.append((stamp, values))

    def send_decision(self, label, stamp):
        self.decided.append((stamp, label))

    def connect(self, names=CAP, sfreq=SFREQ, unit="microvolts"):
        self.sfreq = sfreq
        self.session.connect(Description("amp", sfreq, tuple(names), (unit,) * len(names)))
        return self

    def send(self, signal, cues=(), stamps=None, start=START, seed=0, works=True):
        """In chunks of 1 to 24 samples. Each marker comes with the chunk in which it lies."""
        rng, times = np.random.default_rng(seed), start + np.arange(signal.shape[1]) / self.sfreq
        stamps, cues, first = times if stamps is None else stamps, sorted(cues), 0
        while first < signal.shape[1]:
            stop = min(first + rng.integers(1, 25), signal.shape[1])
            self.now = max(self.now, times[stop - 1])
            while cues and start + cues[0][0] <= times[stop - 1]:
                onset, text = cues.pop(0)
                self.session.mark(Marker(text, start + onset, self.now))
            self.session.receive(Samples(signal[:, first:stop], stamps[first:stop], self.now))
            while works and self.session.has_work:
                self.session.work()
            first = stop
        return self

    def end(self):
        self.session.finish()
        self.session.close()
        return self.table("outputs")

    def table(self, name):
        return read_csv(self.folder / f"{name}.csv")

    def notes(self, kind):
        return self.table("notes").query("kind == @kind")["text"].tolist()

    def again(self):
        """What `predict` makes of the session's own recording."""
        mode = self.session.mode
        learn = mode.learns if self.decoder.learning else None
        return self.decoder.predict(self.folder / RECORDING, self.session.decoding.stride, learn=learn)


def assert_same(live, predicted):
    assert len(live) == len(predicted) > 0
    time = "time" if "time" in live else "onset"
    np.testing.assert_allclose(live[time], predicted[time], atol=1e-6)
    np.testing.assert_allclose(probabilities(live), probabilities(predicted), atol=1e-4)
