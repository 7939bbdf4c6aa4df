"""The page of `eegbench inspect --html`."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import pandas as pd

from eegbench.data.recording import Recording
from eegbench.data.targets.candidates import Candidate
from eegbench.report.figures import files as draw
from eegbench.report.figures.targets_beside_eeg import MOST_TARGETS, targets_beside_eeg
from eegbench.report.file_digests import FileDigest
from eegbench.report.page import Code, Finding, Listing, Page, Plot, Section
from eegbench.report.wording import count

_MOST_WARNINGS, _MOST_EVENT_COLUMNS = 20, 16


def _file_table(files: Sequence[FileDigest], rate_known: bool) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "file": file.path,
            "subject": file.subject,
            "session": file.session,
            "run": file.run,
            **(
                {"seconds": f"{file.seconds:.1f}", "Hz": f"{file.layout.sfreq:g}"}
                if rate_known
                else {"samples": round(file.seconds)}
            ),
            "brain channels": len(file.brain),
            "events": len(file.events),
            "lost events": file.lost.total(),
            "breaks": len(file.breaks),
            "bad spans": len(file.bad_spans),
        }
        for file in files
    )


def _event_table(files: Sequence[FileDigest]) -> pd.DataFrame:
    """A row for each event's name, and a column for each of the first subjects."""
    by_subject: dict[str, Counter[str]] = {}
    for file in files:
        by_subject.setdefault(f"subject {file.subject}", Counter()).update(file.counts)
    table = pd.DataFrame(by_subject).fillna(0).astype(int).sort_index()
    return table.iloc[:, :_MOST_EVENT_COLUMNS].assign(all=table.sum(axis=1)).reset_index(names="event")


def targets_section(recording: Recording, targets: Sequence[Candidate], rate_known: bool) -> Section:
    """The possible targets of one recording. Without any, the section is empty, and a page leaves it out."""
    if not targets:
        return Section("Possible targets", [])
    some = f" The figure shows the first {MOST_TARGETS} of {len(targets)}." if len(targets) > MOST_TARGETS else ""
    caption = (
        f"What could be decoded from {recording.origin}, under its brain signal in grey. Dotted lines are events. "
        f"Check that the movements fall where the events say.{some}"
    )
    figure = partial(targets_beside_eeg, recording, targets, "s" if rate_known else "samples")
    return Section("Possible targets", [Plot("targets", caption, figure)])


def survey_page(
    title: str,
    files: Sequence[FileDigest],
    classes: Sequence[str],
    warnings: Sequence[str],
    yaml: str,
    rate_known: bool,
    after_events: Sequence[Section] = (),
) -> Page:
    """The files, their events, channels and spectra. Without `rate_known`, times are in samples."""
    n_subjects, minutes = len({file.subject for file in files}), sum(file.seconds for file in files) / 60
    lead = f"{count(len(files), 'file')} of {count(n_subjects, 'subject')}" + (
        f", {minutes:.3g} minutes in all." if rate_known else "."
    )
    findings = [Finding("note", lead), *(Finding("warning", text) for text in warnings[:_MOST_WARNINGS])]
    drawn = files[:: -(-len(files) // draw.MOST_FILES)]
    some = "" if len(drawn) == len(files) else f" The figure shows {len(drawn)} of the files, evenly spaced."
    time_unit, frequency_unit = ("s", "Hz") if rate_known else ("samples", "cycles a sample")
    caption = f"The likely classes in each file, from start to end. Drift can pass for classes that cluster.{some}"
    events = Section("Events", [Plot("events", caption, partial(draw.events_over_time, drawn, classes, time_unit))])
    if any(file.counts for file in files):
        events.items.append(Listing("events", "Events by subject.", _event_table(files)))
    sections = [
        Section("Files", [Listing("files", "Each file.", _file_table(files, rate_known), len(files) > 30)]),
        events,
        *after_events,
    ]
    if any(file.brain for file in drawn):
        amplitudes = f"Dark blue is a flat channel, dark red a noisy one, and white is usual or absent.{some}"
        spectra = f"A line per file. A sharp peak at 50 or 60 Hz is mains hum.{some}"
        sections += [
            Section("Channels", [Plot("amplitudes", amplitudes, partial(draw.channel_amplitudes, drawn))]),
            Section("Spectra", [Plot("spectra", spectra, partial(draw.spectra, drawn, frequency_unit))]),
        ]
    sections += [
        Section("More warnings", list(warnings[_MOST_WARNINGS:])),
        Section("A data set to start from", [Code(yaml)]),
    ]
    return Page(title, False, findings, sections)
