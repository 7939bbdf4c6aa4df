"""One planted movement, and each way in which a lab may store it beside the EEG."""

import gzip
import json
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from mne_bids import BIDSPath, write_raw_bids
from scipy.io import savemat

from eegbench.data.sources.bids import Bids
from eegbench.data.sources.files import Files
from tests.data.formats import write_streams, xdf_stream

NAMES, SECONDS, RATE = ["C3", "Cz", "C4"], 24, 125
TIMES = np.arange(SECONDS * RATE) / RATE
EEG = 10 * np.random.default_rng(0).standard_normal((len(NAMES), len(TIMES)))
EVENING = datetime(2025, 3, 8, 23, 59, 48, 250_000)  # the recording runs over midnight


class Movement(NamedTuple):
    """A hand in mm, and the tracker that follows it."""

    frequencies: np.ndarray  # (axes, waves)
    phases: np.ndarray
    rate: float
    start: float  # seconds after the EEG
    gaps: list[tuple[float, float]]
    seed: int

    def at(self, times):
        return 900 + 40 * np.sin(2 * np.pi * self.frequencies[..., None] * times + self.phases[..., None]).sum(1)

    def velocity(self, times):
        return (self.at(times + 1e-5) - self.at(times - 1e-5)) / 2e-5

    def is_hidden(self, times, margin=0.0):
        return np.any([(times > start - margin) & (times < stop + margin) for start, stop in self.gaps], 0)

    @property
    def frames(self):
        return self.start + np.arange(round((SECONDS + 0.7 - self.start) * self.rate)) / self.rate

    @property
    def uneven_frames(self):
        """Only those in which the hand is seen."""
        steps = np.random.default_rng(self.seed).uniform(0.7, 1.3, len(self.frames)) / self.rate
        times = self.start + np.cumsum(steps) - steps[0]
        return times[~self.is_hidden(times)]

    def seen(self, times, fill=np.nan):
        return np.where(self.is_hidden(times), fill, self.at(times))

    def table(self, times, fill=np.nan):
        return pd.DataFrame(self.seen(times, fill).T, columns=["x", "y"])


def movement(seed):
    rng = np.random.default_rng(seed)
    gaps = [(start, start + rng.uniform(0.2, 0.8)) for start in rng.uniform([3, 13], [10, 20])]
    waves = rng.uniform(0.2, 1.2, (2, 3)), rng.uniform(0, 6, (2, 3))
    return Movement(*waves, float(rng.choice([50, 60, 120, 240])), round(rng.uniform(-2, 2), 3), gaps, seed)


def raw_eeg(events=None):
    raw = mne.io.RawArray(EEG * 1e-6, mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    return raw.set_annotations(events)


def fif(root, events=None):
    raw_eeg(events).save(root / "a.fif", verbose="error", overwrite=True)
    return {"pattern": "a.fif"}


def source_of(root, keys):
    return Files(name="f", root=root, **keys) if "pattern" in keys else Bids(name="b", root=root / "bids", **keys)


def read(root, keys, **more):
    (recording,) = source_of(root, keys | more).recordings("1")
    return recording


def channels(hand, root):
    info = mne.create_info([*NAMES, "x", "y"], RATE, ["eeg"] * 3 + ["misc"] * 2)
    values = np.where(hand.start <= TIMES, hand.seen(TIMES), np.nan)
    mne.io.RawArray(np.vstack([EEG * 1e-6, values]), info, verbose="error").save(root / "a.fif", verbose="error")
    return {"pattern": "a.fif"}


_ARRAYS = {"data": "eeg", "axes": ["channels", "times"], "sfreq": RATE, "unit": "uV", "channel_names": NAMES}


def variables(hand, root):
    x, y = np.where(hand.start <= TIMES, hand.seen(TIMES, -9999), np.nan)
    savemat(root / "a.mat", {"eeg": EEG, "x": x, "y": y})
    return _ARRAYS | {"pattern": "a.mat"}


def variables_with_their_own_clock(hand, root):
    x, y = hand.at(hand.uneven_frames)
    np.savez(root / "a.npz", eeg=EEG, x=x, y=y, t=hand.uneven_frames)
    return _ARRAYS | {"pattern": "a.npz", "target_clock": "t", "target_partial": True}


def table_with_a_rate(hand, root):
    hand.table(hand.frames, 0).to_csv(root / "a.csv", index=False)
    keys = {"target_file": "{stem}.csv", "target_sfreq": hand.rate, "target_offset": hand.start}
    return fif(root) | keys | {"target_partial": True}


def table_with_empty_rows(hand, root):
    keys = table_with_a_rate(hand, root)
    hand.table(hand.frames).to_csv(root / "a.csv", index=False)
    return keys


def table_that_skips_frames(hand, root):
    keys = table_with_a_rate(hand, root)
    hand.table(hand.frames).rename_axis("Frame").dropna().to_csv(root / "a.csv")
    return keys


def table_with_milliseconds(hand, root):
    table = hand.table(hand.uneven_frames).assign(**{"Time (ms)": 1000 * hand.uneven_frames})
    table.to_csv(root / "a.csv", sep=";", decimal=",", index=False)
    return fif(root) | {"target_file": "a.csv", "target_clock": "time", "target_partial": True}


def table_with_pulses(hand, root):
    """Its clock runs 0.4% fast, and nothing states its start."""
    pulses = np.array([2.4, 7.2, 16.0, 22.4])
    line = ((hand.frames[:, None] >= pulses) & (hand.frames[:, None] < pulses + 0.1)).any(1)
    hand.table(hand.frames).assign(ttl=5.0 * line).to_csv(root / "a.csv", index=False)
    keys = {"target_sfreq": hand.rate / 1.004, "target_sync": {"column": "ttl", "events": "sync"}}
    return fif(root, mne.Annotations(pulses, 0, "sync")) | keys | {"target_file": "a.csv"}


def stamped(times, form):
    moments = [EVENING + timedelta(seconds=time) for time in times]
    if form == "unix":  # EVENING is one hour ahead of UTC
        return [moment.replace(tzinfo=UTC).timestamp() - 3600 for moment in moments]
    return [moment.isoformat() if form == "iso" else moment.strftime(form) for moment in moments]


def stamped_tables(eeg_form, hand_form):
    def write(hand, root):
        eeg = pd.DataFrame(EEG.T, columns=NAMES).assign(timestamp=stamped(TIMES, eeg_form))
        eeg.to_csv(root / "eeg.csv", index=False)
        table = hand.table(hand.uneven_frames).assign(time=stamped(hand.uneven_frames, hand_form))
        table.to_csv(root / "hand.csv", index=False)
        return {"pattern": "eeg.csv", "unit": "uV", "target_file": "hand.csv"}

    write.__name__ = f"tables stamped {eeg_form} and {hand_form}"
    return write


def xdf(root, *streams):
    write_streams(root / "a.xdf", xdf_stream(1, "amp", "EEG", RATE, 1.5 + TIMES, EEG.T, NAMES), *streams)
    return {"pattern": "a.xdf"}


def xdf_of_whole_numbers(hand, root):
    times = hand.uneven_frames
    return xdf(root, xdf_stream(2, "mouse", "", 0, 1.5 + times, np.rint(hand.at(times).T), ["x", "y"], "pixels"))


def xdf_with_a_rate_that_it_does_not_keep(hand, root):
    times = hand.uneven_frames
    return xdf(root, xdf_stream(2, "vr", "MoCap", hand.rate, 1.5 + times, hand.at(times).T, ["x", "y"], "mm"))


def xdf_with_jitter(hand, root):
    times = hand.frames[~hand.is_hidden(hand.frames)]
    stamps = 1.5 + times + np.random.default_rng(hand.seed).uniform(-0.002, 0.002, len(times))
    return xdf(root, xdf_stream(2, "cameras", "MoCap", hand.rate, stamps, hand.at(times).T, ["x", "y"], "mm"))


def bids(root, raw=None, datatype="eeg", start=0.0, **options):
    """MNE-BIDS writes the recording, and its start into the table of scans."""
    raw = (raw or raw_eeg()).set_meas_date(EVENING.replace(tzinfo=UTC) + timedelta(seconds=start))
    path = BIDSPath(subject="1", task="reach", root=root / "bids", datatype=datatype)
    write_raw_bids(raw, path, format="EDF", allow_preload=True, verbose="error", **options)
    return root / "bids/sub-1"


def motion_file(subject, table, description, start, system="optical"):
    stem = subject / f"motion/sub-1_task-reach_tracksys-{system}"
    stem.parent.mkdir(exist_ok=True)
    table.to_csv(f"{stem}_motion.tsv", sep="\t", header=False, index=False, na_rep="n/a")
    types = ["LATENCY" if name == "latency" else "POS" for name in table]
    listed = pd.DataFrame(
        {"name": list(table), "type": types, "units": ["s" if t == "LATENCY" else "mm" for t in types]}
    )
    listed.to_csv(f"{stem}_channels.tsv", sep="\t", index=False)
    (subject.parent / f"task-reach_tracksys-{system}_motion.json").write_text(json.dumps(description))
    if start is not None:
        scans = pd.read_csv(subject / "sub-1_scans.tsv", sep="\t")
        row = {"filename": f"motion/{stem.name}_motion.tsv", "acq_time": stamped([start], "iso")[0] + "Z"}
        pd.concat([scans, pd.DataFrame([row])]).to_csv(subject / "sub-1_scans.tsv", sep="\t", index=False)
    return {}


def motion_bids(hand, root):
    description = {"SamplingFrequency": hand.rate * 1.01, "SamplingFrequencyEffective": hand.rate, "MissingValues": "0"}
    return motion_file(bids(root), hand.table(hand.frames, 0), description, hand.start)


def motion_bids_with_latencies(hand, root):
    table = hand.table(hand.uneven_frames).assign(latency=hand.uneven_frames - hand.start)
    return motion_file(bids(root), table, {"SamplingFrequency": hand.rate}, hand.start)


def bids_physio(hand, root):
    stem = bids(root) / "eeg/sub-1_task-reach_recording-arm_physio"
    text = hand.table(hand.frames).to_csv(sep="\t", header=False, index=False, na_rep="n/a")
    stem.with_suffix(".tsv.gz").write_bytes(gzip.compress(text.encode()))
    description = {"SamplingFrequency": hand.rate, "StartTime": hand.start, "Columns": ["x", "y"]}
    stem.with_suffix(".json").write_text(json.dumps(description))
    return {}


def emg_bids(hand, root):
    bids(root)
    frames = hand.start + np.arange(round(hand.rate) * (SECONDS + 3)) / hand.rate
    raw = mne.io.RawArray(1e-6 * hand.seen(frames, 0), mne.create_info(["x", "y"], hand.rate, "emg"), verbose="error")
    bids(root, raw, "emg", hand.start, emg_placement="Other")
    return {}


WRITERS = [
    channels,
    variables,
    variables_with_their_own_clock,
    table_with_a_rate,
    table_with_milliseconds,
    table_with_pulses,
    stamped_tables("%H:%M:%S.%f", "%H:%M:%S.%f"),
    stamped_tables("iso", "%d/%m/%Y %I:%M:%S.%f %p"),
    stamped_tables("unix", "unix"),
    stamped_tables("unix", "iso"),
    stamped_tables("%H:%M:%S.%f", "unix"),
    xdf_of_whole_numbers,
    xdf_with_a_rate_that_it_does_not_keep,
    xdf_with_jitter,
    motion_bids,
    motion_bids_with_latencies,
    bids_physio,
    emg_bids,
    table_with_empty_rows,
    table_that_skips_frames,
]
