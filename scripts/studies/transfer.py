"""What borrowing from another data set gives, and what it costs when that set misleads. The tables of docs/transfer.md.

python scripts/studies/transfer.py [pairs] [few_trials] [misleading] [other_task] [next_person] [--recipes ...]
"""

import argparse
import resource
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from real_sets import null_overrides_for, overrides_for
from study_tools import print_table, train

from eegbench.results.run_folder import RunFolder

_SCORES_ALONE = ["strategy.adapt=online", "audit=none", "explain=none", "baseline=none", "stats=none"]
_CHANGED = {
    "physionet_executed": {"subjects": list(range(1, 7)), "runs": [3, 7, 11]},
    "physionet_7_to_12": {"subjects": list(range(7, 13))},
    "physionet_rest": {"classes": {"move": ["left_fist", "right_fist"], "rest": "rest"}},
    "physionet_swapped": {"classes": {"left": "right_fist", "right": "left_fist"}},
}
_PAIRS = [
    ("physionet", "bciiv2b"),
    ("bciiv2b", "physionet"),
    ("physionet_executed", "physionet_7_to_12"),
    ("physionet_rest", "ds003810"),
    ("physionet", "bci2_fingers"),
]


def _data_set(name: str, home: Path) -> list[str]:
    """The overrides for one of the real sets, or for a changed PhysioNet."""
    if name == "physionet_shuffled":
        return null_overrides_for("random_labels", home)
    if name not in _CHANGED:
        return overrides_for(name, home)
    original = Path(overrides_for("physionet", home)[0].removeprefix("dataset="))
    path = original.with_stem(name)
    path.write_text(yaml.safe_dump(yaml.safe_load(original.read_text()) | _CHANGED[name], sort_keys=False))
    return [f"dataset={path}"]


def _borrowing(name: str, home: Path) -> str:
    return f"strategy.pretrain_on=[{_data_set(name, home)[0].removeprefix('dataset=')}]"


def _score(runs: Sequence[RunFolder], size: int | str = "all") -> float:
    scores = pd.concat(run.scores for run in runs)
    chosen = scores[(scores["metric"] == "balanced_accuracy") & (scores["train_size"].astype(str) == str(size))]
    return float(chosen.groupby("subject")["value"].mean().mean())


def pairs(recipe: str, home: Path, _: int) -> Iterator[dict[str, Any]]:
    """No label of the tested set is used."""
    for source, target in _PAIRS:
        overrides = [*_data_set(target, home), f"experiment={recipe}", "strategy=pretrained", _borrowing(source, home)]
        run = train(home, "transfer", [*overrides, *_SCORES_ALONE])
        yield {"Borrowed": source, "Tested": target, "Score": _score([run])}


def _with_own_trials(
    recipe: str, home: Path, draws: int, size: int, sources: Sequence[str], target: str = "bciiv2b"
) -> Iterator[dict[str, Any]]:
    """Each subject is a lab of their own, so that only the borrowed set helps."""
    common = [*_data_set(target, home), f"experiment={recipe}", *_SCORES_ALONE, "training.calibration_folds=0"]
    common += [f"strategy.sizes=[{size}]", f"strategy.draws={draws}"]
    alone = train(home, "transfer", [*common, "strategy=ws"])
    yield {"Borrowed": "nothing (ws)", f"{size} trials": _score([alone], size), "All trials": _score([alone])}
    subjects = list(alone.record.n_trials)
    for source in sources:
        overrides = [*common, "strategy=tl_ws", _borrowing(source, home)]
        runs = [train(home, f"transfer_{one}", [*overrides, f"dataset.subjects=[{one}]"]) for one in subjects]
        checks = pd.concat(pd.read_csv(run.path / "borrowing.csv") for run in runs)
        dropped = checks.loc[checks["train_size"].astype(str) == str(size), "is_dropped"].mean()
        row = {"Borrowed": source, f"{size} trials": _score(runs, size), "All trials": _score(runs)}
        yield row | {f"Dropped at {size}": f"{dropped:.0%}"}


def few_trials(recipe: str, home: Path, draws: int) -> Iterator[dict[str, Any]]:
    """Ten labelled trials of the person."""
    return _with_own_trials(recipe, home, draws, 10, ["physionet"])


def misleading(recipe: str, home: Path, draws: int) -> Iterator[dict[str, Any]]:
    """Forty labelled trials of the person, and a source whose labels are wrong."""
    return _with_own_trials(recipe, home, draws, 40, ["physionet_swapped", "physionet_shuffled"])


def other_task(recipe: str, home: Path, draws: int) -> Iterator[dict[str, Any]]:
    """Ten labelled trials of grasp against rest, and a source whose task is only similar."""
    return _with_own_trials(recipe, home, draws, 10, ["physionet_rest"], "ds003810")


def next_person(recipe: str, home: Path, _: int) -> Iterator[dict[str, Any]]:
    """Whole commands, in a home of their own. Give it a new `--home`, or they come from the store."""
    command = [sys.executable, "-m", "eegbench", "train", *_data_set("bciiv2b", home), f"experiment={recipe}"]
    command += [_borrowing("physionet", home), f"home={home / 'next_person' / recipe}", "compute.workers=1"]
    quick = [*_SCORES_ALONE, "figures=false", "tracking.enabled=false"]
    cases = [("first", "pretrained", quick), ("second", "pretrained", quick), ("third", "tl_ws", quick)]
    cases.append(("fourth, with audit, report and MLflow", "pretrained", ["strategy.adapt=online"]))
    for subject, (name, strategy, others) in enumerate(cases, 1):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        overrides = [f"strategy={strategy}", f"dataset.subjects=[{subject:02d}]", *others]
        subprocess.run([*command, *overrides], check=True, capture_output=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        yield {"Person": name, "Strategy": strategy, "CPU seconds": f"{seconds:.1f}"}


def main() -> None:
    """Print a table for each study and recipe."""
    studies = {study.__name__: study for study in (pairs, few_trials, misleading, other_task, next_person)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", choices=list(studies))
    parser.add_argument("--recipes", nargs="+", default=["recommended", "recommended_network"])
    parser.add_argument("--draws", type=int, default=5, help="of the person's few trials")
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    given = parser.parse_args()
    for name in given.studies or studies:
        for recipe in given.recipes:
            print(f"\n{name}, {recipe}")
            print_table(pd.DataFrame(studies[name](recipe, given.home.resolve(), given.draws)))


if __name__ == "__main__":
    main()
