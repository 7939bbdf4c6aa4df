"""The checks of `eegbench live` on real recordings: how often they stop a sound signal, and which faults they catch.

Each subject's first file stands for the training, and the others for later sessions. Prints the tables of
docs/online.md.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from real_sets import overrides_for
from study_tools import print_table, train

from eegbench.config.schema import check_config
from eegbench.data.profiles import profiled
from eegbench.data.recording import Recording
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.file import read_decoder
from eegbench.decoder.index import main_decoders
from eegbench.online.health import SignalWatch

SETS = ("physionet", "ds003810", "bciiv2b", "dorsiflexion_onsets")
QUICK = ("model=riemann_lr", "preprocess=smr_causal", "audit=none", "explain=none", "stats=none", "baseline=none")
_HOP, _SOUND, _SPOILED = 0.25, 10.0, 6.0  # seconds
Fault = Callable[[np.ndarray, int, np.ndarray, np.random.Generator], np.ndarray]


def _at_one(change: Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]) -> Fault:
    def fault(signal: np.ndarray, row: int, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        signal = signal.copy()
        signal[row] = change(signal[row], times, rng)
        return signal

    return fault


FAULTS: dict[str, Fault] = {
    "One electrode at the amplifier's limit": _at_one(lambda row, times, rng: np.full_like(row, 187_500)),
    "One electrode with 0.1 µV of noise alone": _at_one(lambda row, times, rng: rng.normal(0, 0.1, len(row))),
    "One electrode with 100 µV of noise": _at_one(lambda row, times, rng: row + rng.normal(0, 100, len(row))),
    "One electrode with 500 µV of noise": _at_one(lambda row, times, rng: row + rng.normal(0, 500, len(row))),
    "200 µV of mains on all": lambda signal, row, times, rng: signal + 200 * np.sin(100 * np.pi * times),
    "20 mV of mains on one": _at_one(lambda row, times, rng: row + 20_000 * np.sin(100 * np.pi * times)),
    "24 times the gain": lambda signal, row, times, rng: 24 * signal,
    "Volts for µV": lambda signal, row, times, rng: signal / 1e6,
}


def sessions(home: Path, name: str) -> Iterator[tuple[Decoder, Recording]]:
    """Each later file of each subject, with a decoder that knows the first one alone. Epochs are joined."""
    run = train(home, name, [*overrides_for(name, home), *QUICK, "live=none", "compute.workers=1"])
    source = check_config(run.config).source
    for subject, path in main_decoders(run.path).items():
        decoder, files = read_decoder(path), dict[str, list[Recording]]()
        for recording in source.recordings(subject):
            files.setdefault(recording.origin, []).append(recording.take(recording.layout.rows(decoder.channels)))
        whole = [replace(of[0], signal=np.hstack([each.signal for each in of])) for of in files.values()]
        if len(whole) == 1:
            whole = [replace(whole[0], signal=half) for half in np.array_split(whole[0].signal, 2, axis=1)]
        info = decoder.info.model_copy(update={"trained_on": profiled(whole[:1], decoder.info.recorded)})
        yield from ((replace(decoder, info=info), later) for later in whole[1:])


def watched(decoder: Decoder, signal: np.ndarray) -> np.ndarray:
    """(hops, 2): whether anything is told, and whether decoding has stopped."""
    watch, size, states = SignalWatch(decoder, decoder.sfreq), round(_HOP * decoder.sfreq), []
    for first in range(0, signal.shape[1], size):
        watch.see(signal[:, first : first + size])
        states.append((watch.has_decided and bool(watch.findings), watch.fault is not None))
    return np.array(states)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=SETS)
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    given, rng = parser.parse_args(), np.random.default_rng(0)
    sound, spoiled = [], []
    for name in given.sets:
        for decoder, recording in sessions(given.home.resolve(), name):
            told, stopped = watched(decoder, recording.signal).mean(0)
            sound.append({"Data": name, "minutes": recording.duration / 60, "told": told, "stopped": stopped})
            n_sound, times = round(_SOUND * decoder.sfreq), np.arange(round(_SPOILED * decoder.sfreq)) / decoder.sfreq
            start = rng.integers(n_sound, recording.signal.shape[1] - 2 * len(times))
            before, during = np.hsplit(recording.signal[:, start - n_sound : start + len(times)], [n_sound])
            for what, fault in FAULTS.items():
                changed = fault(during, rng.choice(decoder.info.recorded.brain), times, rng)
                states = watched(decoder, np.hstack([before, changed]))[round(_SOUND / _HOP) :]
                delay = _HOP * (1 + states[:, 1].argmax()) if states[:, 1].any() else np.nan
                spoiled.append({"Fault": what, "Told": states[:, 0].any(), "Stopped": delay > 0, "After (s)": delay})
    by_set = pd.DataFrame(sound).groupby("Data", sort=False)
    measures: dict[str, tuple[str, Any]] = {
        "Files": ("told", "size"),
        "Minutes": ("minutes", "sum"),
        "Time with a note": ("told", "mean"),
    }
    measures |= {"Time not decoded": ("stopped", "mean"), "Files with a stop": ("stopped", np.count_nonzero)}
    print_table(by_set.agg(**measures).reset_index())
    by_fault = pd.DataFrame(spoiled).groupby("Fault", sort=False)
    print_table(by_fault.agg({"Told": "mean", "Stopped": "mean", "After (s)": "median"}).reset_index())


if __name__ == "__main__":
    main()
