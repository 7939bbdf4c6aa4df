"""Each subject's trials, pre-processed once and kept in the store."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from eegbench.data.readers.options import Reading
from eegbench.data.recording import Layout
from eegbench.data.source import Source
from eegbench.data.trials import Trials
from eegbench.errors import UserError, listing, suggest
from eegbench.notes import Note
from eegbench.preprocess.common_layout import common_layouts, joint_layout, separate_layouts
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.settings import digest
from eegbench.store.code import is_ours
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store, file_hash
from eegbench.store.fingerprints import (
    bytes_to_read,
    contents_of,
    data_fingerprint,
    files_named_by,
    files_of,
    fingerprint,
)
from eegbench.store.keys import key_of
from eegbench.store.rereading import Rereader
from eegbench.store.step_cache import calibrate_once

_BYTES_TO_HASH_HERE = 2e9


def _fill(
    reader: Rereader, subject: str, pipeline: Pipeline, layout: Layout | None, store: Store, folder: Path
) -> None:
    source, recordings = reader.source, (reader.first_time if layout is None else reader.again)(subject)
    calibrate = partial(calibrate_once, store)
    trials = make_trials(subject, recordings, source.task(), pipeline, layout, calibrate, source.bad_channels)
    from_source = {"reading": source.reading(), "sorted_by_class": source.is_sorted_by_class()}
    replace(trials, info=trials.info.model_copy(update=from_source)).save(folder)


def _notes_on_channels(recorded: Mapping[str, Layout], are_shared: bool) -> tuple[Note, ...]:
    """Names the channels that only some subjects have, and what became of them."""
    joint = joint_layout(list(recorded.values()))
    present = {subject: {name.casefold() for name in layout.names} for subject, layout in recorded.items()}
    lacking = {
        subject: [name for name in joint.names if name.casefold() not in had] for subject, had in present.items()
    }
    if not any(lacking.values()):
        return ()
    who = listing([f"subject {subject} lacks {listing(names, 4)}" for subject, names in lacking.items() if names], 4)
    if not are_shared:
        text = f"Each subject keeps their own channels: {who}. A channel's mean is over the subjects who have it."
        return (Note(text, "channels_that_subjects_lack", "minor"),)
    gone = [name for name in joint.names if any(name in names for names in lacking.values())]
    text = (
        f"Decoders that learn from several subjects need the same channels, so all left out {listing(gone, 12)}: "
        f"{who}. To keep them, leave those subjects out of dataset.subjects. With strategy=ws, as with "
        "dataset.same_channels=false, each subject keeps their own."
    )
    return (Note(text, "channels_that_subjects_lack", "grave" if len(gone) > len(joint.channels) / 10 else "check"),)


def _hash_files(paths: list[Path], store: Store, _: Path) -> None:
    for path in paths:
        fingerprint(path, store)


def _hash_in_jobs(files: Mapping[str, list[Path]], store: Store, workers: Workers) -> None:
    """The store remembers the hashes of large files, so this process then need not read a large data set."""
    states = {subject: {path: path.stat() for path in paths if path.is_file()} for subject, paths in files.items()}
    if sum(state.st_size for of_subject in states.values() for state in of_subject.values()) < _BYTES_TO_HASH_HERE:
        return
    jobs = []
    for subject, of_subject in states.items():
        key = digest("hashes", [(path, state.st_size, state.st_ctime_ns) for path, state in of_subject.items()])
        jobs.append(Job(store.entry("analyses", key), f"subject {subject}", partial(_hash_files, [*of_subject], store)))
    run_jobs(jobs, workers, "Preparing the files' checksums", strict=True)


def prepare_cohort(
    source: Source,
    pipeline: Pipeline,
    store: Store,
    workers: Workers,
    reader: Rereader | None = None,
    shares_decoders: bool = True,
) -> Cohort:
    """Reads and pre-processes the subjects whose trials are not in the store yet.

    `shares_decoders` says whether a decoder learns from several subjects, who then need the same channels.
    """
    reader, files = reader or Rereader(source), files_of(source)
    _hash_in_jobs(files, store, workers)
    contents = contents_of(source, store, files)
    n_bytes = {subject: bytes_to_read(paths) for subject, paths in files.items()}
    steps = [*pipeline.on_recordings, *pipeline.on_trials]
    step_files = [file_hash(path) for step in steps for path in step.files()]
    # A user's data set need not say which files it reads. Then all that lies in the folders that it names counts.
    named = [] if is_ours(type(source).__module__) else files_named_by(source, store, not all(files.values()))
    shared = key_of(_fill, source, source.task(), steps, step_files, named)

    def prepare(layouts: Mapping[str, Layout | None]) -> dict[str, Path]:
        jobs = {
            subject: Job(
                store.entry("trials", digest(shared, subject, contents[subject], layout)),
                f"subject {subject}",
                partial(_fill, reader, subject, pipeline, layout, store),
                n_bytes=n_bytes[subject],
            )
            for subject, layout in layouts.items()
        }
        run_jobs(list(jobs.values()), workers, "Preparing", strict=True)
        return {subject: job.entry for subject, job in jobs.items()}

    # Subjects mostly agree, so each is first prepared as recorded, and only those who differ once more.
    entries = prepare(dict.fromkeys(contents))
    trials = {subject: Trials.load(entry) for subject, entry in entries.items()}
    recorded = {subject: of_subject.info.recorded for subject, of_subject in trials.items()}
    layouts, is_separate = list(recorded.values()), source.same_channels and not shares_decoders
    wanted = separate_layouts(layouts) if is_separate else common_layouts(layouts, source.same_channels)
    odd = {
        subject: layout
        for (subject, found), layout in zip(recorded.items(), wanted, strict=True)
        if (found.names, found.sfreq) != (layout.names, layout.sfreq)
    }
    entries |= prepare(odd)
    unmatched = set.intersection(*(set(of_subject.info.unmatched) for of_subject in trials.values()))
    if unmatched and isinstance(source, Reading):
        name = min(unmatched)
        key = "exclude" if name in source.exclude else "channel_kinds"
        names = next(iter(recorded.values())).names
        raise UserError(f"dataset.{key}: no recording has a channel {name}. {suggest(name, names)}")
    trials |= {subject: Trials.load(entries[subject]) for subject in odd}
    notes = _notes_on_channels(recorded, shares_decoders) if source.same_channels else ()
    return Cohort(entries, trials, max(n_bytes.values()), reader, data_fingerprint(source, contents), notes)
