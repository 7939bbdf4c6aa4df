"""How often the verdict is wrong on real EEG, with labels that carry nothing and with planted signals.

Each study draws its recordings, cap, model, strategy and split at random. A planted signal is made stronger until it
lifts the score by 0.10 over the same study without it.
"""

import argparse
import json
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import planting
from scipy import stats
from study_tools import print_table, train

from eegbench.audit.verdict import CONFOUNDED, SUPPORTED, UNPROVEN
from eegbench.results.summary import AuditResult, ChanceTest, ControlResult, Summary, VerdictResult
from eegbench.settings import derive_seed

SUBJECTS = {
    "tune": {"physionet": [1, 2, 3, 4, 5, 6], "ds003810": [2, 3]},
    "report": {"physionet": [7, 8, 9, 10, 11, 12], "ds003810": [4, 5, 6]},
}
CAPS = {
    "10": "Fp1 Fp2 F7 F8 T7 T8 C3 Cz C4 Pz",
    "21": "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2 CP3 CP4",
}
NULLS = ("nothing, by trial", "nothing, by block")
CAUSES = {"blink": "eyes", "saccade": "eyes", "muscle": "muscle", "drift": "order", "leak": "leak", "copy": "duplicate"}
KINDS = (*NULLS, *CAUSES, "motor")
LIFT = 0.10
_SLOW_MODEL = """_target_: sklearn.pipeline.make_pipeline
_args_: [{_target_: mne.decoding.Vectorizer}, {_target_: sklearn.linear_model.LogisticRegression, C: 0.001}]
"""
_DATASET = """defaults: [arrays, _self_]
pattern: 's{subject}_r{run}.npz'
data: x
axes: [channels, times]
unit: uV
channel_names: [names]
labels: y
onsets: onsets
classes: {a: a, b: b}
"""
_BARE = ["audit=none", "stats=none"]


@dataclass(frozen=True)
class Setting:
    """All that is drawn at random for one study."""

    kind: str
    seed: int
    recordings: str
    subjects: list[int]
    cap: str
    model: str
    preprocess: str
    strategy: str
    split: str
    block: int = 1
    share: float = 0.5  # of the second class
    beside_motor: bool = False  # the confound comes on top of a real effect


def draw_setting(kind: str, number: int, part: str) -> Setting:
    seed = derive_seed(kind, number, part)
    rng = np.random.default_rng(seed)

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    recordings = pick("physionet", "physionet", "ds003810")
    available = SUBJECTS[part][recordings]
    subjects = sorted(rng.permutation(available)[: pick(3, 4)].tolist())
    model, preprocess = (
        pick("riemann_lr", "riemann_lr", "band_covariance", "fbcsp_rlda"),
        pick("smr", "smr", "broadband"),
    )
    if kind in ("saccade", "leak") or (kind in NULLS and rng.random() < 0.2):
        model, preprocess = "slow", "broadband"
    strategy = pick("ws", "ws", "ws", "loso", "tl_ws" if model in ("riemann_lr", "band_covariance") else "ws")
    cap = pick("10", "10", "21", "21", "64") if recordings == "physionet" else "15"
    split = pick("kfold", "by_run", "by_run", "chronological")
    setting = Setting(kind, seed, recordings, subjects, cap, model, preprocess, strategy, split)
    if kind == "nothing, by block":
        return replace(setting, block=pick(4, 7, 14), split=pick("kfold", "kfold", "by_run", "chronological"))
    if kind == "nothing, by trial":
        return replace(setting, share=pick(0.5, 0.5, 0.3))
    if kind in ("drift", "copy"):
        setting = replace(setting, split=pick("kfold", "by_run"), strategy="ws" if kind == "copy" else strategy)
    return replace(setting, beside_motor=kind in ("blink", "muscle", "drift") and rng.random() < 0.3)


def write_recordings(setting: Setting, strength: float, data: Path, folder: Path) -> None:
    """The same labels and noise at every strength."""
    for subject in setting.subjects:
        runs = []
        for number, (x, names, sfreq) in enumerate(planting.real_runs(data, setting.recordings, subject)):
            rng = np.random.default_rng(derive_seed(setting.seed, subject, number))
            cap = CAPS[setting.cap].split() if setting.cap in CAPS else names
            run = planting.labelled(x[[names.index(n) for n in cap]], cap, sfreq, rng, setting.block, setting.share)
            if setting.kind == "drift":
                run = planting.sorted_in_time(run, [0.0, 0.15, 0.3][setting.seed % 3], rng)
            if setting.beside_motor:
                run = planting.motor(run, 1.5, np.random.default_rng(subject), rng)
            if setting.kind in planting.PLANTS:
                # A decoder from other subjects can use only what the subjects share.
                traits = np.random.default_rng([setting.seed, 0 if setting.strategy == "loso" else subject])
                run = planting.PLANTS[setting.kind](run, strength, traits, rng)
            runs.append(run)
        if setting.kind == "copy" and strength:
            runs[2] = planting.copied(runs[0], runs[2], strength / 2, np.random.default_rng(setting.seed))
        for number, run in enumerate(runs, 1):
            arrays: dict[str, Any] = {"x": run.x.astype("f"), "y": np.array(["a", "b"])[run.labels]}
            np.savez(
                folder / f"s{subject}_r{number}.npz", **arrays, onsets=run.onsets, names=run.names, sfreq=run.sfreq
            )


def run_setting(setting: Setting, strength: float, data: Path, folder: Path, extra: list[str]) -> Summary:
    """Write the recordings with the signal planted at that strength, and run eegbench on them."""
    write_recordings(setting, strength, data, folder)
    (folder / "slow.yaml").write_text(_SLOW_MODEL)
    (folder / "data.yaml").write_text(_DATASET)
    overrides = [
        f"dataset={folder / 'data.yaml'}",
        f"dataset.root={folder}",
        # A leak reaches only the end of a window, and would be lost in a long one.
        f"dataset.tmin={planting.WINDOW - 1 if setting.kind == 'leak' else 0}",
        f"dataset.tmax={planting.WINDOW}",
        f"model={folder / 'slow.yaml' if setting.model == 'slow' else setting.model}",
        *(f"{group}={getattr(setting, group)}" for group in ("preprocess", "strategy", "split")),
        *["training.validation=0", "explain=none", "baseline=none", "compute.workers=1", f"seed={setting.seed}"],
    ]
    return train(folder / "home", "run", [*overrides, *extra]).record


def _headline(summary: Summary) -> float:
    assert summary.headline is not None
    return summary.headline.value


def run_study(data: Path, part: str, kind: str, number: int) -> dict[str, Any]:
    """A setting in which the signal lifts nothing, at any strength, gives way to another."""
    for attempt in range(100):
        setting, folder = draw_setting(kind, 100 * number + attempt, part), Path(tempfile.mkdtemp())
        try:
            run = partial(run_setting, setting, data=data, folder=folder)
            strength = lift = 0.0
            if kind not in NULLS:
                without = _headline(run(0.0, extra=_BARE))
                for strength in 2 ** (np.random.default_rng(setting.seed).uniform(-0.5, 1.5) + np.arange(4)):
                    lift = _headline(run(strength, extra=_BARE)) - without
                    if lift >= LIFT:
                        break
                else:
                    continue
            summary = run(strength, extra=[])
        finally:
            shutil.rmtree(folder)
        found = summary.model_dump(include={"verdict", "audit", "chance_test"}, exclude_unset=True)
        return vars(setting) | {"number": number, "strength": strength, "lift": lift} | found
    raise SystemExit(f"No setting lets {kind} lift the score.")


def _level(study: dict[str, Any]) -> str:
    return VerdictResult.model_validate(study["verdict"]).level


def is_right(study: dict[str, Any]) -> bool:
    """Only a planted motor rhythm should be supported. `study` is a line of the log."""
    return (_level(study) == SUPPORTED) == (study["kind"] == "motor")


def names_cause(study: dict[str, Any]) -> bool:
    """Whether the verdict's reasons point to what was planted."""
    cause, test = CAUSES[study["kind"]], ChanceTest.model_validate(study["chance_test"])
    if cause in VerdictResult.model_validate(study["verdict"]).causes:
        return True
    # An unproven verdict lists no causes, but its reasons still name the controls that the decoders lean on.
    control = AuditResult.model_validate(study["audit"]).controls.get(cause, ControlResult())
    if control.leans or control.counts_twice or (control.subjects and not test.above):
        return True
    return cause == "order" and bool(test.obstacles and test.blocked)


def error_rates(studies: list[dict[str, Any]]) -> pd.DataFrame:
    """For each kind of study, how often each verdict was given and how often it was wrong."""
    rows: list[dict[str, Any]] = []
    for kind in (kind for kind in KINDS if any(study["kind"] == kind for study in studies)):
        of_kind = [study for study in studies if study["kind"] == kind]
        levels = [_level(study) for study in of_kind]
        wrong = sum(not is_right(study) for study in of_kind)
        low, high = stats.binomtest(wrong, len(of_kind)).proportion_ci()
        rows.append(
            {
                "Labels carry": kind,
                "Studies": len(of_kind),
                "Median lift": "" if kind in NULLS else f"{np.median([study['lift'] for study in of_kind]):.2f}",
                **{level: levels.count(level) for level in (SUPPORTED, CONFOUNDED, UNPROVEN)},
                "Wrong (95% CI)": f"{wrong / len(of_kind):.0%} ({low:.0%} to {high:.0%})",
                "Right, with the cause named": sum(is_right(study) and names_cause(study) for study in of_kind)
                if kind in CAUSES
                else "",
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with MNE-eegbci-data/ and ds003810/")
    parser.add_argument("--subjects", choices=list(SUBJECTS), default="report")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--null-studies", type=int, default=100, help="of each kind with labels that carry nothing")
    parser.add_argument("--studies", type=int, default=40, help="of each other kind")
    parser.add_argument("--first", type=int, default=0, help="the number of the first study, for new draws")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--log", type=Path, default=Path("outputs/verdicts.jsonl"), help="a line a study; resumed from")
    given = parser.parse_args()
    studies = [json.loads(line) for line in given.log.read_text().splitlines()] if given.log.exists() else []
    done = {(study["kind"], study["number"]) for study in studies}
    counts = {kind: given.null_studies if kind in NULLS else given.studies for kind in given.kinds}
    wanted = [(kind, given.first + number) for kind, count in counts.items() for number in range(count)]
    todo = sorted(set(wanted) - done, key=lambda study: study[::-1])
    with ProcessPoolExecutor(given.workers) as pool, given.log.open("a") as log:
        work = partial(run_study, given.data.resolve(), given.subjects)
        for study in pool.map(work, [kind for kind, _ in todo], [number for _, number in todo]):
            studies.append(study)
            print(json.dumps(study), file=log, flush=True)
    print_table(error_rates(studies))
    for study in (study for study in studies if not is_right(study)):
        about = ", ".join(str(study[key]) for key in ("recordings", "cap", "model", "preprocess", "strategy", "split"))
        print(f"Missed: {study['kind']} ({about}), lift {study['lift']:.2f}: {_level(study)}")


if __name__ == "__main__":
    main()
