"""Writing a run's tables, predictions, decoders, config and summary."""

import importlib.metadata
import platform
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from eegbench import __version__
from eegbench.config.schema import Study
from eegbench.data.trials import Trials
from eegbench.decoder.file import SUFFIX, read_contents, write_contents
from eegbench.decoder.index import CAUSAL_PATH, INDEX
from eegbench.decoder.rule import Rule
from eegbench.fitting.entry import FitEntry
from eegbench.fitting.finished import Fits
from eegbench.notes import NOTES_TABLE, one_for_each_kind
from eegbench.preprocess.common_layout import joint_layout
from eegbench.preprocess.pipeline import needs_future
from eegbench.report.scan_section import chosen_steps_yaml
from eegbench.results.config_file import write_config_file
from eegbench.results.summary import FORMAT_VERSION, LIBRARIES, FitCounts, Headline, NoteKind, Summary, write_summary
from eegbench.settings import digest
from eegbench.stats.hypothesis import as_table
from eegbench.stats.scores import full_size, subject_means
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store
from eegbench.study.describing import design_of
from eegbench.study.stage import Products, Trained
from eegbench.study.tabulating import notes_on_the_data
from eegbench.tables import write_csv
from eegbench.training.inference import Predictions

CHOSEN_STEPS = "chosen_channels.yaml"
_ENTRIES_AT_ONCE = 16_384


def _text(names: np.ndarray | list[str], rows: np.ndarray) -> pa.Array:
    return pa.array(list(names), pa.string()).take(rows)


def _table(trials: Trials, fold: int, repeat: int, predicted: Predictions) -> pa.Table:
    task, n_entries = trials.info.task, len(predicted.trial)
    entry = np.arange(n_entries)
    if task.continuous:
        entry, output = np.tile(entry, len(task.outputs)), np.repeat(np.arange(len(task.outputs)), n_entries)
        columns = {
            "true": predicted.true[entry, output],
            "predicted": predicted.values[entry, output],
            "time": predicted.sample[entry] / trials.info.layout.sfreq,
            "target": _text(task.outputs, output),
        }
    else:
        columns = {
            "true": _text(task.outputs, predicted.true),
            "predicted": _text(task.outputs, predicted.values.argmax(1)),
        }
        columns |= {f"p_{name}": predicted.values[:, column] for column, name in enumerate(task.outputs)}
    trial = predicted.trial[entry]
    where = {
        "subject": _text([trials.info.subject], np.zeros(len(entry), int)),
        "session": _text(trials.table["session"].tolist(), trial),
        "run": _text(trials.table["run"].tolist(), trial),
        "fold": np.full(len(entry), fold),
        "repeat": np.full(len(entry), repeat),
        "trial": trial,
    }
    if "condition" in trials.table:
        columns["condition"] = _text(trials.conditions, trial)
    return pa.table(where | columns)


def _parts(predicted: Predictions) -> Iterator[Predictions]:
    for first in range(0, len(predicted.trial), _ENTRIES_AT_ONCE):
        yield Predictions(*(column[first : first + _ENTRIES_AT_ONCE] for column in vars(predicted).values()))


def write_predictions(fits: Fits, cohort: Cohort, path: Path) -> None:
    """A part at a time, so that memory does not grow with the study."""
    tables = (
        _table(cohort[fit.subject], fold, fit.repeat, part)
        for fit, fold, predicted in fits.predictions()
        for part in _parts(predicted)
    )
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def write_config(study: Study, folder: Path) -> None:
    config = {**study.config, "out": None}  # running it again must not replace this folder
    write_config_file(config, folder / "config.yaml")


def _write_live_decoder(row: pd.Series, store: Store, path: Path) -> None:
    """The decoder that a row of `live_rules.csv` names, with its rule."""
    info, arrays = read_contents(FitEntry(store.entry("fits", row["key"])).decoder_path(row["decoder"]))
    path.parent.mkdir(exist_ok=True)
    rule = Rule.model_validate_json(row["rule"]) if row["rule"] else None
    write_contents(info.model_copy(update={"rule": rule}), arrays, path)


def write_decoders(fits: Fits, folder: Path, live: tuple[pd.DataFrame, Store] | None = None) -> None:
    """`live` is the table of the decoders that the live stage has given a rule or a causal twin, and their store."""
    (folder / "decoders").mkdir()
    rows, live_rows = [], {(row["subject"], row["fold"]): row for _, row in live[0].iterrows()} if live else {}
    for number, (fit, entry, _) in enumerate(fits.main + fits.final):
        subject = "".join(letter if letter.isalnum() else "_" for letter in fit.subject)[:40]
        first_folds = {test.decoder: str(test.fold) for test in reversed(entry.record.tests)}
        for name, fold in sorted(first_folds.items()) or [("decoder", "all")]:
            path = Path("decoders", f"{number:03d}-subject-{subject}-fold-{fold}{SUFFIX}")
            shutil.copyfile(entry.decoder_path(name), folder / path)
            rows.append({"subject": fit.subject, "fold": fold, "path": path.as_posix(), "repeat": fit.repeat})
            if live and not fit.repeat and (fit.subject, fold) in live_rows:
                row = live_rows[fit.subject, fold]
                if row["is_twin"]:
                    path = path.parent / "causal" / path.name
                    rows[-1][CAUSAL_PATH] = path.as_posix()
                _write_live_decoder(row, live[1], folder / path)
    write_csv(pd.DataFrame(rows), folder / INDEX)


def _test_trial_hashes(fits: Fits, cohort: Cohort) -> dict[str, str]:
    """Equal between two runs when they tested each subject on the same trials, fold by fold."""
    tested: dict[str, dict[int, Any]] = {}
    for fit, *_ in fits.main:
        table = cohort[fit.subject].table[["session", "run", "label"]].to_numpy()
        for test in fit.tests:
            tested.setdefault(fit.subject, {})[test.fold] = test.trials, table[list(test.trials)].tolist()
    return {subject: digest(folds) for subject, folds in tested.items()}


def summary_of(trained: Trained, given: Products) -> Summary:
    """What describes any run, and the parts that its stages gave."""
    study, cohort, recipe, fits, design = (
        trained.study,
        trained.cohort,
        trained.plan.recipe,
        trained.fits,
        trained.design,
    )
    info, metric, details = cohort.first.info, design.metric, full_size(given.tables["fits"])
    validation = details.groupby("subject")["validation_score"].mean().mean()
    by_metric = subject_means(full_size(given.tables["scores"])).groupby("metric", sort=False)["value"].mean().to_dict()
    headline, outcome = fits.subject_scores(metric), fits.outcome
    notes = one_for_each_kind(notes_on_the_data(cohort, trained.plan.notes), f"{NOTES_TABLE}.csv")
    # Where a name means the same place in all subjects, the report draws every channel that any of them has.
    layouts = [trials.info.layout for trials in cohort.values()] if study.source.same_channels else [info.layout]
    layouts = list(dict.fromkeys(layouts))
    parts: dict[str, Any] = {part.key: part.as_json() for part in given.parts}
    return Summary(
        format_version=FORMAT_VERSION,
        dataset=study.source.name,
        model=study.model_name,
        strategy=study.strategy.name,
        simulated=study.source.simulated,
        continuous=info.task.continuous,
        outputs=info.task.outputs,
        headline=Headline(metric=metric, value=headline.mean()) if len(headline) else None,
        scores=dict(sorted(by_metric.items(), key=lambda entry: entry[0] != metric)),
        validation_score=None if np.isnan(validation) else float(validation),
        n_parameters=int(details["n_parameters"].median()),
        train_seconds=float(details["train_seconds"].mean()),
        fits=FitCounts(trained=len(outcome.done), reused=len(outcome.reused), failed=len(outcome.failed)),
        failures=given.failures,
        steps_not_causal=list(dict.fromkeys(step.step for step in study.pipeline.steps if needs_future(step))),
        notes=list(map(str, notes)),
        note_kinds=[NoteKind(kind=note.kind, gravity=note.gravity) for note in notes],
        blocked=[subject for subject in design.blocked if subject not in design.split_inside_blocks],
        n_trials={subject: len(trials) for subject, trials in cohort.items()},
        design=design_of(trained),
        layout=joint_layout([recipe.for_trials(layout).layout for layout in layouts]).model_dump(mode="json"),
        trials_layout=joint_layout(layouts).model_dump(mode="json"),
        caveats=trained.plan.caveats,
        same_channels=study.source.same_channels,
        window=recipe.shape.n_times / recipe.shape.sfreq,
        stride=recipe.sampling.step(info.layout.sfreq, False, info.task.continuous) / info.layout.sfreq,
        device=recipe.device,
        data_hashes={subject: trials.info.content for subject, trials in cohort.items()},
        test_trial_hashes=_test_trial_hashes(fits, cohort),
        versions={"eegbench": __version__, "python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in LIBRARIES},
        **parts,
    )


def write_run(trained: Trained, given: Products, folder: Path) -> None:
    """All of a run's files but its report."""
    study, tables = trained.study, dict(given.tables)
    tables[NOTES_TABLE] = pd.DataFrame(notes_on_the_data(trained.cohort, trained.plan.notes))
    if study.stats.enabled:
        tables["stats"] = as_table(given.tests).assign(dataset=study.source.name)
    for name, table in tables.items():
        if len(table.columns):
            write_csv(table, folder / f"{name}.csv")
    write_config(study, folder)
    write_predictions(trained.fits, trained.cohort, folder / "predictions.parquet")
    write_decoders(trained.fits, folder, (tables["live_rules"], study.store) if "live_rules" in tables else None)
    summary = summary_of(trained, given)
    write_summary(summary, folder)
    if text := chosen_steps_yaml(summary):
        (folder / CHOSEN_STEPS).write_text(text, "utf-8")
