"""What a session leaves when it ends: the decoder as it stands, and a report."""

import shlex
from contextlib import suppress

from eegbench.errors import RunFailed, UserError
from eegbench.online.recorder import RECORDING
from eegbench.online.session import Session
from eegbench.online.tally import DECISIONS, MARKERS, NOTES, OUTPUTS, TRIALS
from eegbench.report.page import write_single_page
from eegbench.report.session_page import SessionRecord, session_findings, session_page
from eegbench.tables import read_csv
from eegbench.text import printable

DECODER, DECODER_AT_START, REPORT = "decoder.safetensors", "decoder-at-start.safetensors", "report.html"
_TABLES = (OUTPUTS, TRIALS, DECISIONS, MARKERS, NOTES)


def _repeating_command(session: Session) -> str:
    """The call of `predict` that gives the session's outputs again."""
    folder, mode, words = session.folder, session.mode, []
    if mode.has_windows:
        words += ["--stride", f"{session.decoding.stride:.10g}"]
    if session.decoder.learning:
        words.append("--learn" if mode.learns else "--no-learning")
    files = [str(folder / DECODER_AT_START), str(folder / RECORDING)]
    return shlex.join(["eegbench", "predict", *files, *words, "--out", "again.csv"])


def _record(session: Session, stream: str) -> SessionRecord:
    paths = {name: session.folder / f"{name}.csv" for name in _TABLES}
    tables = {name: read_csv(path, ["decided", "text"]) for name, path in paths.items() if path.exists()}
    return SessionRecord(
        stream=printable(stream),
        names=session.decoder.outputs,
        continuous=session.decoder.info.task.continuous,
        seconds=session.seconds,
        seconds_not_decoded=session.seconds_not_decoded,
        n_dropouts=session.n_dropouts,
        n_cues=session.n_cues if session.mode.cued else None,
        learns=session.mode.learns,
        keeps_going=session.mode.keeps_going,
        rule=session.decoding.rule,
        command=_repeating_command(session),
        outputs=tables[OUTPUTS],
        trials=tables.get(TRIALS),
        decisions=tables.get(DECISIONS),
        notes=tables[NOTES],
    )


def _remove_what_was_prepared(session: Session) -> None:
    """No sample came, so the same command can be given again."""
    recording = (session.folder / RECORDING).with_suffix
    names = [DECODER_AT_START, *(f"{name}.csv" for name in _TABLES)]
    for path in [*(session.folder / name for name in names), *map(recording, (".vhdr", ".vmrk", ".eeg"))]:
        path.unlink(missing_ok=True)
    with suppress(OSError):
        session.folder.rmdir()


def close_session(session: Session, stream: str) -> Exception | None:
    """Gives the error to end with, if nothing came of the session."""
    if session.intake is None or not session.intake.recorder.n_samples:
        _remove_what_was_prepared(session)
        what = "sent no sample" if session.intake else "was not found"
        return UserError(f"The stream {printable(stream)} {what}. Check its name, and that the amplifier is sending.")
    session.decoding.as_it_stands().save(session.folder / DECODER)
    record = _record(session, stream)
    write_single_page(session_page(record), session.folder / REPORT)
    findings = session_findings(record)
    with suppress(OSError):  # the terminal may be gone
        print(*(printable(finding.text) for finding in findings), f"Wrote {session.folder / REPORT}.", sep="\n")
    if not session.tally.n_outputs and session.seconds_not_decoded:
        kinds = " or ".join(session.seconds_not_decoded)
        return RunFailed(
            f"Nothing was decoded, as the signal failed its checks ({kinds}). It lies in {session.folder}."
        )
    return None
