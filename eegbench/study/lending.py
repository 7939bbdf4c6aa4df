"""The data sets of `strategy.pretrain_on`: read, matched to the run's classes and cap, and kept in the store."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from eegbench.config.schema import Study
from eegbench.data.class_meaning import match_classes
from eegbench.data.source import LabelledSource, Source
from eegbench.data.trials import Trials
from eegbench.errors import UserError, listing, suggest
from eegbench.fitting.recipe import Lenders
from eegbench.notes import Note
from eegbench.preprocess.cap_matching import CapMatch, match_cap
from eegbench.preprocess.lent_trials import TrialForm, pipeline_for_lenders
from eegbench.protocol.fit import lender_name
from eegbench.results.summary import BorrowedSet
from eegbench.runtime.jobs import keyed_job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.settings import digest
from eegbench.store.cohort import Cohort
from eegbench.study.preparing import prepare_cohort

_KEY = "strategy.pretrain_on"
_FEWEST_ELECTRODES = 2  # or all of a smaller cap
_BY_KEY = "State the matches, as in strategy.pretrain_classes={{{0}:{1}}}."


class _Unmatched(UserError):
    """A set has nothing to lend. The run goes on if another has."""


@dataclass(frozen=True)
class Lent:
    """All that a run borrows."""

    lenders: Lenders
    sets: list[BorrowedSet]
    notes: list[str]


def _cue(source: Source) -> float:
    return source.cue if isinstance(source, LabelledSource) else 0.0


def _save_lent(form: TrialForm, entry: Path, name: str, labels: Mapping[int, int], cue: float, folder: Path) -> None:
    form.lent(Trials.load(entry), name, labels, cue).save(folder)


def _check_stated_classes(study: Study, wanted: Sequence[str]) -> None:
    offered = list(dict.fromkeys(name for source in study.pretrain_on for name in source.task().outputs))
    claimed: set[str] = set()
    for name, others in (study.strategy.pretrain_classes or {}).items():
        if name not in wanted:
            raise UserError(
                f"strategy.pretrain_classes: {study.source.name} has no class {name}. {suggest(name, wanted)}"
            )
        for other in others:
            if other.casefold() not in map(str.casefold, offered):
                raise UserError(
                    f"strategy.pretrain_classes: no set to borrow has a class {other}. {suggest(other, offered)}"
                )
            if other.casefold() in claimed:
                raise UserError(f"strategy.pretrain_classes gives {other} to two classes. Give it to one.")
            claimed.add(other.casefold())


def _matched_classes(study: Study, source: Source, wanted: Sequence[str]) -> dict[str, list[str]]:
    offered = source.task().outputs
    matches = match_classes(wanted, offered, study.strategy.pretrain_classes)
    if len(matches) < 2:
        lacking = [name for name in wanted if name not in matches]
        spare = [name for name in offered if not any(name in others for others in matches.values())]
        raise _Unmatched(
            f"none of its classes ({listing(offered)}) means {' or '.join(lacking)}, and two classes must match. "
            + _BY_KEY.format(lacking[0], (spare or offered)[0])
        )
    return matches


def _matched_caps(form: TrialForm, cohort: Cohort) -> dict[str, CapMatch]:
    """Of the subjects who have enough of the run's electrodes."""
    by_layout = {
        layout: match_cap(form.layout, layout) for layout in {trials.info.layout for trials in cohort.values()}
    }
    n_wanted, caps = len(form.layout.brain), {}
    for subject, trials in cohort.items():
        cap = by_layout[trials.info.layout]
        if n_wanted - len(cap.missing) >= min(n_wanted, _FEWEST_ELECTRODES):
            caps[subject] = cap
    if not caps:
        raise _Unmatched(
            f"its electrodes ({listing(cohort.first.info.layout.names, 8)}) cover too few of "
            f"{listing(form.layout.names, 8)}. Give both data sets 10-05 names, with channel_names."
        )
    return caps


def _lend(
    study: Study, source: Source, name: str, form: TrialForm, workers: Workers
) -> tuple[dict[str, Path], BorrowedSet]:
    """One set's entries in the store by subject, and its description."""
    task, wanted = source.task(), form.task.outputs
    matches = _matched_classes(study, source, wanted)
    labels = {task.outputs.index(other): wanted.index(to) for to, others in matches.items() for other in others}
    cohort = prepare_cohort(source, pipeline_for_lenders(study.pipeline), study.store, workers, shares_decoders=False)
    caps = _matched_caps(form, cohort)
    # A subject who has lost a class to `reject` would be centred on the other.
    subjects = [subject for subject in caps if len({*map(labels.get, cohort[subject].labels.tolist())} - {None}) > 1]
    if not subjects:
        raise _Unmatched("none of its subjects has trials of two of the matched classes. Check its classes.")
    jobs = {}
    for subject in subjects:
        lender = lender_name(name, subject)
        fill = partial(_save_lent, form, cohort.entries[subject], lender, labels, _cue(source))
        jobs[lender] = keyed_job(study.store, "trials", f"subject {subject} of {name}", fill)
    run_jobs(list(jobs.values()), workers, f"Preparing {name}", strict=True)
    electrodes = form.layout.take(form.layout.brain).names
    recorded = [one for one in electrodes if any(one in caps[subject].recorded for subject in subjects)]
    missing = [one for one in electrodes if all(one in caps[subject].missing for subject in subjects)]
    assert isinstance(source, LabelledSource)
    about = BorrowedSet(
        name=name,
        simulated=source.simulated,
        subjects=subjects,
        n_trials=sum(label in labels for subject in subjects for label in cohort[subject].labels.tolist()),
        sfreq=cohort.first.info.recorded.sfreq,
        window=[source.tmin, source.tmax],
        classes=matches,
        unused_classes=[other for number, other in enumerate(task.outputs) if number not in labels],
        electrodes=recorded,
        interpolated=[one for one in electrodes if one not in recorded and one not in missing],
        missing=missing,
        data_hash=digest([cohort[subject].info.content for subject in subjects]),
    )
    return {lender: job.entry for lender, job in jobs.items()}, about


def _names(sources: Sequence[Source]) -> list[str]:
    """Sets of one name are numbered."""
    names = [source.name for source in sources]
    return [f"{name} ({number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]


def _same_people(study: Study, source: Source, about: BorrowedSet, cohort: Cohort) -> list[str]:
    """Other runs of a tested person are no copies, so the audit would not find them."""
    own, other = (getattr(one, "root", None) for one in (study.source, source))
    is_same_root = own == other or bool(own and other and Path(own).resolve() == Path(other).resolve())
    shared = [subject for subject in about.subjects if subject in cohort]
    if source.simulated or type(source) is not type(study.source) or not is_same_root or not shared:
        return []
    text = (
        f"{about.name} is read from the same place as {study.source.name}, and both have subject {listing(shared, 8)}. "
        "If those are the same people, the scores do not show how a new person would fare."
    )
    return [Note(text, "borrowed_from_tested_subjects", "grave")]


def borrow_sets(study: Study, cohort: Cohort, workers: Workers | None = None) -> Lent:
    """Prepares what is not in the store yet. None of it depends on the people in `cohort`."""
    form = TrialForm.of(cohort.first, study.pipeline, _cue(study.source))
    _check_stated_classes(study, form.task.outputs)
    entries: dict[str, Path] = {}
    sets, left_out, notes = [], [], []
    with ExitStack() as stack:
        workers = workers or stack.enter_context(closing(Workers(study.compute)))
        for place, (source, name) in enumerate(zip(study.pretrain_on, _names(study.pretrain_on), strict=True)):
            try:
                of_set, about = _lend(study, source, name, form, workers)
            except _Unmatched as error:
                left_out.append(f"{_KEY}: nothing can be borrowed from {name}, as {error}")
                continue
            except UserError as error:
                raise UserError(f"{_KEY}, in {name}: {error}") from None
            entries |= of_set
            sets.append(about.model_copy(update={"place": place}))
            notes += _same_people(study, source, about, cohort)
    if not sets:
        raise UserError(left_out[0])
    notes += [Note(text, "set_not_borrowed", "grave") for text in left_out]
    trials = {lender: Trials.load(entry) for lender, entry in entries.items()}
    lenders = Lenders(
        entries=entries,
        contents={lender: of_lender.info.content for lender, of_lender in trials.items()},
        covered=tuple(name for name in form.layout.names if any(name not in about.missing for about in sets)),
        classes=tuple(sorted({label for of_lender in trials.values() for label in of_lender.labels.tolist()})),
    )
    _check_every_class_is_learned(study, cohort, lenders, sets)
    return Lent(lenders, sets, notes)


def _check_every_class_is_learned(study: Study, cohort: Cohort, lenders: Lenders, sets: Sequence[BorrowedSet]) -> None:
    lacking = [name for number, name in enumerate(cohort.first.info.task.outputs) if number not in lenders.classes]
    if lacking and study.strategy.sees_no_label(len(cohort)):
        spare = [name for about in sets for name in about.unused_classes]
        raise UserError(
            f"{_KEY}: no set has a class that means {' or '.join(lacking)}, so strategy={study.strategy.name} could "
            "never name it. Leave it out of dataset.classes, add a set that has it, or use strategy=tl_ws. "
            + (_BY_KEY.format(lacking[0], spare[0]) if spare else "")
        )
