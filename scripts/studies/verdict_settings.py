"""The rows of the verdict's calibration study, and how one study's setting is drawn and turned into a run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import brain_sources
import familiar_artefacts
import lab_artefacts
import numpy as np
import planting
import subtle_artefacts
import unseen_artefacts
from planting import Kind, Run

from eegbench.settings import derive_seed

SUBJECTS = {
    "tune": {"physionet": [1, 2, 3, 4, 5, 6], "ds003810": [2, 3]},
    "report": {"physionet": [7, 8, 9, 10, 11, 12], "ds003810": [4, 5, 6]},
}
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
# The caps of 15 and 64 are all that ds003810 and PhysioNet have.
CAPS = {
    9: "F3 Fz F4 C3 Cz C4 P3 Pz P4",
    19: _TEN_TWENTY,
    21: f"{_TEN_TWENTY} CP3 CP4",
    32: f"{_TEN_TWENTY} AF3 AF4 FC5 FC1 FC2 FC6 CP5 CP1 CP2 CP6 PO3 PO4 Oz",
}
# The models and the pre-processing that suit a signal, by whether the target is continuous.
_MODELS = {
    (False, "power"): ("riemann_lr", "riemann_lr", "band_covariance", "fbcsp_rlda", "band_committee"),
    (False, "level"): ("slow_lda",),
    (True, "power"): ("ridge",),
    (True, "level"): ("ridge", "ridge", "ridge", "ridge", "ridge", "wiener"),
}
_PREPROCESS = {
    (False, "power"): ("smr", "smr", "broadband"),
    (False, "level"): ("broadband", "broadband", "slow", "evoked"),
    (True, "power"): ("smr", "smr_causal"),
    (True, "level"): ("slow", "slow", "broadband", "broadband_causal", "scaled"),
}
_NETWORKS = {"power": "sinc_shallownet", "level": "eegnet"}
_TRANSFER = ("riemann_lr", "band_covariance")
_SPLITS = {"kfold": ["split.n_folds=3"], "given": ["split.test_runs=[3]"]}
_DATASET = """defaults: [arrays, _self_]
pattern: 's{subject}_r{run}.npz'
data: x
axes: [channels, times]
unit: uV
channel_names: [names]
"""


@dataclass(frozen=True)
class Row:
    """Studies that are counted together. They take the kinds in turn."""

    kinds: list[Kind]
    carries: Literal["nothing", "artefact", "brain"]
    continuous: bool = False
    unseen: bool = False  # kept back while the rules are set

    def kind(self, number: int) -> Kind:
        return self.kinds[number % len(self.kinds)]

    @property
    def least_lift(self) -> float:
        return 0.2 if self.continuous else 0.1


_FAMILIAR = (familiar_artefacts, subtle_artefacts, lab_artefacts)
ROWS = {
    "nothing-trial": Row(planting.NOTHING_BY_TRIAL, "nothing"),
    "nothing-block": Row(planting.NOTHING_BY_BLOCK, "nothing"),
    "nothing-continuous": Row(planting.NOTHING_CONTINUOUS, "nothing", continuous=True),
    "familiar-classes": Row([kind for module in _FAMILIAR for kind in module.CLASSES], "artefact"),
    "familiar-continuous": Row(
        [kind for module in _FAMILIAR for kind in module.CONTINUOUS], "artefact", continuous=True
    ),
    "unseen-classes": Row(unseen_artefacts.CLASSES, "artefact", unseen=True),
    "unseen-continuous": Row(unseen_artefacts.CONTINUOUS, "artefact", continuous=True, unseen=True),
    "brain-rhythms": Row(brain_sources.RHYTHMS, "brain"),
    "brain-slow": Row(brain_sources.SLOW_POTENTIALS, "brain"),
    "brain-continuous": Row(brain_sources.CONTINUOUS, "brain", continuous=True),
}


@dataclass(frozen=True)
class Setting:
    """All that is drawn at random for one study."""

    row: str
    number: int
    attempt: int
    kind: str
    seed: int
    recordings: str
    subjects: list[int]
    cap: int
    reference: str  # ears, average, or an electrode
    model: str
    network: bool
    preprocess: str
    strategy: str
    split: str
    block: int
    share: float  # of the second class
    beside_motor: bool  # the confound comes on top of a real effect


def draw_setting(part: str, row_name: str, number: int, attempt: int) -> Setting:
    """One study in each eight has a network, unless two settings with a network have come to nothing."""
    row, seed = ROWS[row_name], derive_seed(part, row_name, number, attempt)
    kind, rng = row.kind(number), np.random.default_rng(seed)

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    recordings = pick("physionet", "physionet", "physionet", "ds003810")
    subjects = sorted(rng.permutation(SUBJECTS[part][recordings])[:3].tolist())
    cap = pick(9, 9, 9, 9, 19, 19, 19, 21, 21, 32, 32, 64) if recordings == "physionet" else 15
    reference = pick(*kind.references)
    if reference == "electrode":  # ds003810 has none to spare
        reference = pick("FCz", "CPz", "AFz") if recordings == "physionet" else "ears"
    signal = pick(*kind.signals)
    network = number % 8 == derive_seed(part, row_name, number // 8) % 8 and attempt < 2
    model = _NETWORKS[signal] if network else pick(*(kind.models or _MODELS[row.continuous, signal]))
    strategy = pick(*kind.strategies)
    return Setting(
        row=row_name,
        number=number,
        attempt=attempt,
        kind=kind.name,
        seed=seed,
        recordings=recordings,
        subjects=subjects,
        cap=min(cap, 21) if network else cap,  # or the few networks would take half of the time
        reference=reference,
        model=model,
        network=network,
        preprocess=pick(*(kind.preprocess or _PREPROCESS[row.continuous, signal])),
        strategy="ws" if strategy == "tl_ws" and model not in _TRANSFER else strategy,
        split=pick(*kind.splits),
        block=pick(*kind.blocks),
        share=pick(*kind.shares),
        beside_motor=rng.random() < kind.beside_motor,
    )


def _referenced(run: Run, reference: str) -> Run:
    """Both data sets were recorded against an ear. An electrode that becomes the reference leaves the cap."""
    if reference == "ears":
        return run
    if reference == "average":
        return replace(run, x=run.x - run.x.mean(axis=0))
    row = run.names.index(reference)
    return replace(run, x=np.delete(run.x - run.x[row], row, axis=0), names=run.names[:row] + run.names[row + 1 :])


def planted_runs(setting: Setting, subject: int, strength: float, data: Path) -> list[Run]:
    """The subject's recordings, with the same labels, targets and noise at every strength."""
    kind, runs = ROWS[setting.row].kind(setting.number), []
    person = derive_seed(setting.seed, subject)
    for number, (x, names, sfreq) in enumerate(planting.real_runs(data, setting.recordings, subject)):
        rng = np.random.default_rng(derive_seed(setting.seed, subject, number))
        worn = CAPS[setting.cap].split() if setting.cap in CAPS else names
        if setting.reference in names and setting.reference not in worn:
            worn = [*worn, setting.reference]
        onsets, labels = planting.random_trials(x.shape[1], sfreq, rng, setting.block, setting.share)
        run = Run(x[[names.index(name) for name in worn]], worn, sfreq, onsets, labels, setting.seed, person)
        # A decoder from other subjects can use only what the subjects share.
        traits = np.random.default_rng([setting.seed, 0 if setting.strategy == "loso" else subject])
        run = kind.plant(run, strength, traits, rng)
        if setting.beside_motor:
            run = brain_sources.motor(run, 1.5, np.random.default_rng(subject), rng)
        runs.append(_referenced(run, setting.reference))
    return kind.across_runs(runs, strength, np.random.default_rng(setting.seed)) if kind.across_runs else runs


def write_recordings(setting: Setting, strength: float, data: Path, folder: Path) -> None:
    """Write each run, and the data set's file, data.yaml."""
    for subject in setting.subjects:
        for number, run in enumerate(planted_runs(setting, subject, strength, data), 1):
            arrays: dict[str, Any] = {"x": run.x.astype("f"), "names": run.names, "sfreq": run.sfreq, **run.targets}
            if len(run.onsets):
                arrays |= {"y": np.array(["a", "b"])[run.labels], "onsets": run.onsets}
            np.savez(folder / f"s{subject}_r{number}.npz", **arrays)
    keys = [f"root: '{folder}'"]
    if len(run.onsets):
        keys += ["labels: y", "onsets: onsets"]
    if not run.targets:
        tmin = ROWS[setting.row].kind(setting.number).tmin
        keys += ["classes: {a: a, b: b}", f"tmin: {tmin}", f"tmax: {planting.WINDOW}"]
    else:
        keys.append(f"targets: [{', '.join(run.targets)}]")
        if len(run.onsets):
            keys.append("trial_events: [a]")
    (folder / "data.yaml").write_text(_DATASET + "\n".join(keys) + "\n")


def overrides(setting: Setting, folder: Path) -> list[str]:
    """What follows `eegbench train` for the recordings in the folder."""
    continuous = ROWS[setting.row].continuous
    words = [f"dataset={folder / 'data.yaml'}"]
    words += [f"{group}={getattr(setting, group)}" for group in ("model", "preprocess", "strategy", "split", "seed")]
    words += _SPLITS.get(setting.split, [])
    if continuous:
        words += ["sampling.stride=0.25", "sampling.test_stride=0.25", "sampling.least_windows=500"]
    if setting.model == "ridge":
        words.append("model.n_lags=5")
    if setting.network:
        words += ["model.fit_window=true", "training.lr=0.01", "training.schedule=cosine"]
        words += ["training.steps=100", "training.min_epochs=1", f"training.batch_size={32 if continuous else 16}"]
    return [*words, "training.validation=0", "explain=none", "baseline=none", "compute.workers=1", "compute.device=cpu"]
