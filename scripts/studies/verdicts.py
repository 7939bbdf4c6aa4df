"""How often the verdict is wrong on real EEG, with labels or targets that carry nothing, an artefact or a brain source.

Each study draws its recordings, cap, reference, model, strategy and split at random. A planted signal is made stronger
until it lifts the accuracy by 0.10, or r by 0.2, over the same study without it.
"""

import argparse
import json
import shlex
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from study_tools import print_table, train, train_again
from verdict_settings import ROWS, SUBJECTS, Setting, draw_setting, overrides, write_recordings

from eegbench.audit.verdict import CONFOUNDED, SUPPORTED, UNPROVEN
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import VerdictResult
from eegbench.runtime.process import set_up_worker

FAILED = "failed"
_BARE = ("audit=none", "stats=none")
_MOST_SETTINGS, _MOST_STRENGTHS = 6, 4
_FIRST_STRENGTH = {"physionet": 1.0, "ds003810": 0.5}  # the latter's EEG is smaller
Line = dict[str, Any]  # a study in the log


class NoLift(Exception):
    """None of the settings that were drawn lets the planted signal lift the score."""


@dataclass(frozen=True)
class Found:
    """A strength at which the signal lifts the score, and the scores without and with it."""

    strength: float = 0.0
    without: float = 0.0
    score: float = 0.0


@dataclass
class Study:
    """One study of a row, and the folders that it works in."""

    given: argparse.Namespace
    setting: Setting
    folder: Path  # of its recordings
    home: Path
    n_runs: int = 0

    def run(self, strength: float, *extra: str) -> RunFolder:
        """Write the recordings with the signal planted at that strength, and run eegbench on them."""
        write_recordings(self.setting, strength, self.given.data, self.folder)
        words = [*overrides(self.setting, self.folder), *extra]
        command = ["eegbench", "train", *words, "tracking.enabled=false", "figures=false"]
        (self.folder / "command.txt").write_text(shlex.join(command) + "\n")
        self.n_runs += 1
        return train(self.home, "run", words)

    def search(self) -> Found | None:
        """Go up from a random strength, in smaller steps once it shows. Go down if the first is far too strong."""
        least = ROWS[self.setting.row].least_lift
        bare = self.run(0.0, *_BARE)
        without = _headline(bare)
        strength = _FIRST_STRENGTH[self.setting.recordings] * 2 ** np.random.default_rng(self.setting.seed).random()
        found = None
        for step in range(_MOST_STRENGTHS):
            write_recordings(self.setting, strength, self.given.data, self.folder)
            score = _headline(train_again(bare))
            self.n_runs += 1
            if score - without >= least:
                is_going_down = step == 0 or found is not None
                found = Found(strength, without, score)
                if score - without < 3 * least or not is_going_down:
                    break
                strength /= 2
            elif found:
                break
            else:
                strength *= 1.5 if score - without > least / 2 else 2
        return found

    def settle(self) -> Found:
        """Take the setting and strength from the cache, or find them. A setting without a lift gives way to another."""
        row, number = self.setting.row, self.setting.number
        if ROWS[row].carries == "nothing":
            return Found()
        path = self.given.cache / f"{_name(self.given.subjects, row, number)}.json"
        if path.exists():
            cached = json.loads(path.read_text())
            self.setting = draw_setting(self.given.subjects, row, number, cached["setting"]["attempt"])
            if asdict(self.setting) == cached["setting"]:
                return Found(**cached["found"])
        for attempt in range(_MOST_SETTINGS):
            self.setting = draw_setting(self.given.subjects, row, number, attempt)
            for recording in self.folder.glob("s*_r*.npz"):
                recording.unlink()
            found = self.search()
            if found:
                unfinished = path.with_suffix(".part")
                unfinished.write_text(json.dumps({"setting": asdict(self.setting), "found": asdict(found)}))
                unfinished.replace(path)
                return found
        raise NoLift(f"None of {_MOST_SETTINGS} settings lets it lift the score.")


def _name(part: str, row: str, number: int) -> str:
    return f"{part}-{row}-{number}"


def _headline(run: RunFolder) -> float:
    assert run.record.headline is not None
    return run.record.headline.value


def run_study(given: argparse.Namespace, row: str, number: int) -> Line:
    """The study's line of the log. It has `error` in place of a verdict if a run failed."""
    started, line = time.process_time(), dict[str, Any]()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (given.keep or Path(scratch)) / _name(given.subjects, row, number)
        folder.mkdir(parents=True, exist_ok=True)
        study = Study(given, draw_setting(given.subjects, row, number, 0), folder, Path(scratch) / "home")
        try:
            found = study.settle()
            line |= asdict(found)
            if not given.strengths_only:
                run = study.run(found.strength)
                line |= {"score": _headline(run)}
                line |= run.record.model_dump(include={"verdict", "audit", "chance_test"}, exclude_unset=True)
                if given.keep:
                    shutil.rmtree(folder / "run", ignore_errors=True)
                    shutil.copytree(run.path, folder / "run")
            line["lift"] = line["score"] - found.without if found.strength else None
        except (Exception, SystemExit) as error:  # a run that fails ends in SystemExit, with all that it printed
            line["error"] = f"{type(error).__name__}: {str(error).strip()}"
    cost = {"runs": study.n_runs, "cpu_seconds": round(time.process_time() - started, 1)}
    return {"part": given.subjects} | asdict(study.setting) | cost | line


def _level(study: Line) -> str:
    return FAILED if "error" in study else VerdictResult.model_validate(study["verdict"]).level


def _causes(study: Line) -> list[str]:
    return [] if "error" in study else VerdictResult.model_validate(study["verdict"]).causes


def is_right(study: Line) -> bool:
    """Only a brain source should be supported. A study that failed is never right."""
    return _level(study) != FAILED and (_level(study) == SUPPORTED) == (ROWS[study["row"]].carries == "brain")


def error_rates(studies: list[Line], by: str) -> pd.DataFrame:
    """For each row or each kind, how often each verdict was given and how often it was wrong."""
    table = []
    for name in dict.fromkeys(study[by] for study in studies):
        group = [study for study in studies if study[by] == name]
        levels = [_level(study) for study in group]
        lifts = [study["lift"] for study in group if study.get("lift") is not None]
        wrong = sum(not is_right(study) for study in group)
        low, high = stats.binomtest(wrong, len(group)).proportion_ci()
        cells = {
            by.capitalize(): name,
            "Studies": len(group),
            "Median lift": f"{np.median(lifts):.2f}" if lifts else "",
            **{level: levels.count(level) for level in (SUPPORTED, CONFOUNDED, UNPROVEN, FAILED)},
            "Wrong (95% CI)": f"{wrong / len(group):.0%} ({low:.0%} to {high:.0%})",
            "With a network": sum(study["network"] for study in group),
        }
        if by == "kind":
            causes = Counter(cause for study in group for cause in _causes(study))
            cells["Causes"] = ", ".join(f"{cause} {count}" for cause, count in causes.most_common())
        table.append(cells)
    return pd.DataFrame(table)


def describe(study: Line) -> str:
    """One line with the study's setting and what came of it."""
    keys = ("recordings", "cap", "reference", "model", "preprocess", "strategy", "split")
    about = f"{study['row']} {study['number']}, {study['kind']} ({', '.join(str(study[key]) for key in keys)})"
    if "error" in study:
        return f"{about}: {FAILED}, {study['error'].splitlines()[-1]}"
    if study["lift"] is not None:
        about += f", strength {study['strength']:.1f}, lift {study['lift']:.2f}"
    if "verdict" not in study:
        return about
    return f"{about}, score {study['score']:.2f}: {_level(study)}, causes: {', '.join(_causes(study)) or 'none'}"


def _progress(study: Line) -> str:
    """An unseen kind is not named, so that its strengths can be found while the rules are still being set."""
    unnamed = f"{study['row']} {study['number']}: {FAILED if 'error' in study else 'done'}"
    about = unnamed if ROWS[study["row"]].unseen else describe(study)
    return f"{about} [{study['runs']} runs, {study['cpu_seconds']} s]"


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with MNE-eegbci-data/ and ds003810/")
    parser.add_argument("--subjects", choices=list(SUBJECTS), default="report")
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), help="all that the subjects allow")
    parser.add_argument("--kinds", nargs="+", help="run only those of the rows' studies that are of these kinds")
    parser.add_argument("--studies", type=int, default=40, help="in each row")
    parser.add_argument("--first", type=int, default=0, help="the number of the first study, for new draws")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--log", type=Path, default=Path("outputs/verdicts.jsonl"), help="a line a study; resumed from")
    parser.add_argument(
        "--cache",
        type=Path,
        default=Path("outputs/verdict_strengths"),
        metavar="DIR",
        help="each study's setting and strength; empty it after a change of a plant or a decoder",
    )
    parser.add_argument("--strengths-only", action="store_true", help="fill the cache, and audit nothing")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave each study's recordings, run and command here")
    given = parser.parse_args()
    allowed = [name for name, row in ROWS.items() if given.subjects == "report" or not row.unseen]
    given.rows = given.rows or allowed
    if not set(given.rows) <= set(allowed):
        parser.error("The unseen rows are kept back from tuning. Run them with --subjects report.")
    unknown = set(given.kinds or []) - {kind.name for name in given.rows for kind in ROWS[name].kinds}
    if unknown:
        parser.error(f"These rows have no kind '{min(unknown)}'.")
    if not given.data.is_dir():
        parser.error(f"{given.data} is no folder.")
    given.keep = given.keep and given.keep.resolve()
    return given


def _logged(given: argparse.Namespace) -> dict[tuple[str, int], Line]:
    """The studies that need not run again. One that failed does, and so does one whose files are to be kept."""
    if given.strengths_only or given.keep or not given.log.exists():
        return {}
    lines = [json.loads(line) for line in given.log.read_text().splitlines()]
    latest = {(line["row"], line["number"]): line for line in lines if line.get("part") == given.subjects}
    return {key: line for key, line in latest.items() if "error" not in line}


def main() -> None:
    given = _arguments()
    wanted = [
        (row, number)
        for row in given.rows
        for number in range(given.first, given.first + given.studies)
        if not given.kinds or ROWS[row].kind(number).name in given.kinds
    ]
    done = _logged(given)
    for folder in (given.cache, given.log.parent):
        folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(given.workers, initializer=set_up_worker, initargs=(1,)) as pool:
        todo = sorted(set(wanted) - set(done), key=lambda key: key[::-1])
        try:
            for future in as_completed([pool.submit(run_study, given, *key) for key in todo]):
                study = future.result()
                done[study["row"], study["number"]] = study
                print(_progress(study), file=sys.stderr)
                if not given.strengths_only:
                    with given.log.open("a") as log:
                        print(json.dumps(study), file=log)
        finally:
            pool.shutdown(cancel_futures=True)
    studies = [done[key] for key in wanted]
    if studies and not given.strengths_only:
        for by in ("row", "kind"):
            print_table(error_rates(studies, by))
            print()
        for study in studies:
            if not is_right(study):
                print(f"Missed: {describe(study)}")
    n_failed = sum("error" in study for study in studies)
    if n_failed:
        raise SystemExit(f"{n_failed} of {len(studies)} studies failed.")


if __name__ == "__main__":
    main()
