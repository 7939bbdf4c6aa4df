"""Statistics and one report across runs, sweeps and tables of scores."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from eegbench.commands.score_files import REQUIRED, read_scores
from eegbench.data.ids import common_spellings
from eegbench.errors import UserError, listing
from eegbench.report import terminal
from eegbench.report.comparison import Comparison, condition_table
from eegbench.report.comparison_page import comparison_page
from eegbench.report.methods.document import METHODS_FILES
from eegbench.report.page import write_page
from eegbench.report.published import published_tests
from eegbench.report.return_section import return_tests
from eegbench.results.run_folder import RunFolder
from eegbench.results.staging import check_writable, staged
from eegbench.results.summary import FORMAT_VERSION, read_summary_json, write_summary
from eegbench.stats.comparison import Origin, compare_conditions, compare_confusions, compare_sizes
from eegbench.stats.conditions import flatten, name_conditions, planned_families
from eegbench.stats.hypothesis import as_table
from eegbench.stats.ranges import metric_range
from eegbench.stats.scores import FACTORS
from eegbench.tables import write_csv

FILES = (
    "stats.csv",
    "chance.csv",
    "conditions.csv",
    "figures",
    "tables",
    "report.html",
    "summary.json",
    *METHODS_FILES,
)


def _runs_in(folder: Path) -> list[RunFolder]:
    if (folder / "scores.csv").exists():
        return [RunFolder(folder)]
    listed = read_summary_json(folder).get("runs") if (folder / "summary.json").exists() else None
    if listed:
        found = [folder / name for name in listed]
    else:
        found = sorted(path.parent for path in folder.glob("[!.]*/scores.csv"))
    if not found:
        raise UserError(f"{folder} is neither a run, nor a folder of runs: it holds no scores.csv.")
    return [RunFolder(path) for path in found]


def _read(inputs: Sequence[Path]) -> tuple[list[RunFolder], list[pd.DataFrame], list[str]]:
    """The runs, a table for each condition in the files of scores, and notes on those files."""
    runs: list[RunFolder] = []
    tables, notes = [], []
    for path in dict.fromkeys(path.expanduser().resolve() for path in inputs):
        if path.is_dir() and ((path / "summary.json").exists() or not (path / "scores.csv").exists()):
            runs += [run for run in _runs_in(path) if run not in runs]
        else:
            scores, table_notes = read_scores(path / "scores.csv" if path.is_dir() else path)
            tables += [rows for _, rows in scores.groupby([name for name in FACTORS if name in scores], sort=False)]
            notes += table_notes
    return runs, tables, notes


def _scores_of(run: RunFolder) -> pd.DataFrame:
    with suppress(ValueError):  # all that pandas raises for a file that is no table
        if set(REQUIRED) <= set(run.scores) and is_numeric_dtype(run.scores["value"]):
            return run.scores
    raise UserError(
        f"{run.path / 'scores.csv'} is not as its run wrote it. Copy it again, or name the file and not its folder."
    )


def settings_of(run: RunFolder) -> dict[str, Any]:
    """The flat settings from which a run's condition gets its name."""
    return flatten(run.config) | {f"{key}.name": name for key, name in run.record.identity.items()}


def gather(inputs: Sequence[Path], failures: Sequence[str] = (), notes: Sequence[str] = ()) -> Comparison:
    """Read the runs and tables, and test the differences between their conditions."""
    runs, tables, table_notes = _read(inputs)
    settings = [settings_of(run) for run in runs]
    settings += [{f"{key}.name": table[key].iloc[0] for key in FACTORS if key in table} for table in tables]
    names, tables = name_conditions(settings), [_scores_of(run) for run in runs] + tables
    scores = pd.concat(
        [table.assign(condition=name) for table, name in zip(tables, names, strict=True)], ignore_index=True
    )
    spellings = common_spellings([list(table["subject"].unique()) for table in tables])
    scores["subject"] = scores["subject"].replace(spellings)
    named = list(zip(names, runs, strict=False))
    confusions = []
    for name, run in named:
        table = run.table("confusion")
        if table is not None:
            confusions.append(
                table.assign(condition=name, dataset=run.record.dataset, subject=table["subject"].replace(spellings))
            )
    confusion = pd.concat(confusions) if confusions else None
    families = planned_families({name: settings[names.index(name)] for name in names})
    tests = (
        compare_conditions(scores, families, {name: _origin(run) for name, run in named})
        + compare_sizes(scores)
        + published_tests(named)
        + return_tests(named)
    )
    if confusion is not None:
        tests += compare_confusions(confusion, families)
    ranges = {str(name): metric_range(str(name), rows.to_numpy()) for name, rows in scores.groupby("metric")["value"]}
    notes = [*notes, *_unpaired(scores), *_other_trials(named), *table_notes]
    return Comparison(scores, as_table(tests, ranges), named, confusion, notes, failures)


def _origin(run: RunFolder) -> Origin:
    recordings = [run.config["dataset"].get(key) for key in ("_target_", "code", "root", "pattern", "seed")]
    return Origin(str(recordings), run.n_classes)


def _unpaired(scores: pd.DataFrame) -> Iterator[str]:
    for _, of_dataset in scores.groupby("dataset", sort=False):
        everyone = of_dataset["subject"].unique()
        for condition, rows in of_dataset.groupby("condition", sort=False):
            if lacking := [subject for subject in everyone if subject not in set(rows["subject"])]:
                yield f"Unpaired: {condition} lacks subject {listing(lacking)}. Tests use those that both have."


def _other_trials(runs: Sequence[tuple[str, RunFolder]]) -> Iterator[str]:
    first: dict[str, tuple[str, RunFolder]] = {}
    for name, run in runs:
        other_name, other = first.setdefault(run.record.dataset, (name, run))
        if name == other_name:
            continue
        ours, theirs = run.record.test_trial_hashes, other.record.test_trial_hashes
        numbered_otherwise = [subject for subject in ours if subject in theirs and theirs[subject] != ours[subject]]
        if differ := [subject for subject in numbered_otherwise if not _has_same_trials(run, other, subject)]:
            yield f"The test trials differ between {other_name} and {name} for subject {listing(differ)}."


def _has_same_trials(run: RunFolder, other: RunFolder, subject: str) -> bool:
    try:
        return _test_folds(run, subject) == _test_folds(other, subject)
    except FileNotFoundError:  # a run may be passed on without its predictions
        return False


def _test_folds(run: RunFolder, subject: str) -> set[frozenset[tuple[Any, ...]]]:
    """Each test trial as its session, run, place in that run, and class. Other settings may shift its number."""
    columns = ["session", "run", "fold", "trial", *([] if run.record.continuous else ["true"])]
    rows = pd.read_parquet(run.path / "predictions.parquet", columns=columns, filters=[("subject", "==", subject)])
    rows = rows.drop_duplicates().sort_values("trial")
    rows["trial"] = rows.groupby(["session", "run"])["trial"].rank(method="dense")
    return {
        frozenset(trials.drop(columns="fold").itertuples(index=False, name=None)) for _, trials in rows.groupby("fold")
    }


def compare(inputs: Sequence[Path], out: Path, failures: Sequence[str] = (), notes: Sequence[str] = ()) -> Comparison:
    """Write the comparison to `out`, and print its findings. `notes` are those of the sweep that it ends."""
    check_writable(out, "--out", FILES)
    if (out / "scores.csv").exists() and (out / "summary.json").exists():
        raise UserError(f"--out: {out} holds a run, which the comparison would replace. Choose another folder.")
    comparison = gather(inputs, failures, notes)
    page = comparison_page(comparison, out)
    summary = {
        "format_version": FORMAT_VERSION,
        "conditions": list(comparison.by_condition),
        "verdicts": comparison.verdicts,
        "verdict_reasons": {
            name: comparison.tries.overturned_finding([name]).text
            for name, run in comparison.runs
            if comparison.tries.overturns(name, run)
        },
        "correction": {"method": comparison.tries.method, "tries": comparison.tries.n_tested},
        "runs": [comparison.address(run, out) for _, run in comparison.runs],
        "notes": list(comparison.notes),
        "failures": list(failures),
    }
    with staged(out) as folder:
        write_csv(comparison.stats, folder / "stats.csv")
        write_csv(comparison.tries.table, folder / "chance.csv")
        write_csv(comparison.scores, folder / "conditions.csv")
        write_summary(summary, folder)
        write_page(page, folder)
    terminal.show(page.title, condition_table(comparison), page.findings, out)
    return comparison
