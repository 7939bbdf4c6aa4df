"""A decoder on a raw recording."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from eegbench.data.cap_order import cap_order
from eegbench.data.channels import clean_name, marked_rows
from eegbench.data.checks import check_signal, checked_pieces
from eegbench.data.onsets import Onset
from eegbench.data.profiles import profile_of
from eegbench.data.recording import Recording
from eegbench.data.rest import Rest
from eegbench.data.selection import Fates, account_of, choose_trials, clear_of_bad_spans, loss_notes
from eegbench.data.tasks import ClassTask, Span, is_named
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.decoder.adaptation import Follower
from eegbench.decoder.comparing import differences
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.learning import NO_LABEL, Learner, learner_of
from eegbench.decoder.rate_matching import at_rate
from eegbench.errors import UserError, listing
from eegbench.notes import Note, gravest_first, placed
from eegbench.preprocess.cleaning.channels import Repair, can_repair
from eegbench.preprocess.common_layout import conform
from eegbench.preprocess.cutting import cut, with_cues_on_samples
from eegbench.preprocess.envelopes import Envelope
from eegbench.preprocess.pipeline import Pipeline, parse_steps
from eegbench.preprocess.step import SignalStep, SpatialStep
from eegbench.protocol.fit import Part
from eegbench.settings import parse
from eegbench.training.examples import Examples
from eegbench.training.inference import Predictions

STRIDE_FOR_CLASSES = 0.5  # seconds between windows, where a recording has no trials
_TELLING_ORDER = 0.1  # of accuracy


def stored_pipeline(decoder: Decoder) -> tuple[list[SignalStep], Pipeline]:
    """The decoder's steps on a whole recording, and its pipeline."""
    pipeline = Pipeline.of(parse_steps(decoder.info.steps))
    return [step for step in pipeline.on_recordings if isinstance(step, SignalStep)], pipeline


def can_stream(decoder: Decoder) -> bool:
    """Whether all its steps are causal."""
    layout = decoder.info.recorded
    for step in stored_pipeline(decoder)[0]:
        if (causal := step.stream(layout)) is None:
            return False
        layout = causal[1]
    return True


def needed_channels(decoder: Decoder) -> list[str]:
    """Those recorded in training that have a bearing on the output."""
    layout = decoder.info.recorded
    reach = np.eye(len(layout.channels), dtype=bool)
    for step in stored_pipeline(decoder)[0]:
        if isinstance(step, SpatialStep):
            mix = step.map(layout)
            reach, layout = (mix.matrix != 0) @ reach, mix.layout
        elif isinstance(step, Envelope):
            others, after = [row for row in range(len(reach)) if row not in layout.brain], step.stream(layout)[1]
            n_measures = (len(after.channels) - len(others)) // len(layout.brain)
            reach, layout = reach[layout.brain * n_measures + others], after
        elif step.step == "hear":
            reach[layout.brain] = reach[layout.brain].any(0)
    return [name for name, used in zip(decoder.channels, ((decoder.mix != 0) @ reach).any(0), strict=True) if used]


def selection(decoder: Decoder, names: list[str], origin: str) -> list[int | None]:
    """For each of the decoder's channels, its row among `names`; None where it is absent and not needed."""
    rows = {clean_name(name).casefold(): row for row, name in enumerate(names)}
    rows |= {name.casefold(): row for row, name in enumerate(names)}
    if lacking := [name for name in needed_channels(decoder) if name.casefold() not in rows]:
        raise UserError(
            f"{origin} lacks the channel {listing(lacking)}, which the decoder needs. It has: {listing(names)}."
        )
    return [rows.get(name.casefold()) for name in decoder.channels]


def selected(signal: np.ndarray, rows: list[int | None]) -> np.ndarray:
    """These rows of the signal, with zeros for None."""
    taken = signal[[row or 0 for row in rows]]
    taken[[row is None for row in rows]] = 0
    return taken


def _with_decoders_channels(decoder: Decoder, recording: Recording) -> Recording:
    info = decoder.info
    if info.reading.get("onset") and isinstance(info.task, ClassTask):
        recording = Onset(**info.reading["onset"]).align(
            recording, [name for _, names in info.task.classes for name in names]
        )
    signal = selected(recording.signal, selection(decoder, recording.layout.names, recording.origin))
    layout = info.recorded.model_copy(update={"sfreq": recording.layout.sfreq})
    return replace(recording, signal=signal, layout=layout, targets=None)


def _marked_and_needed(decoder: Decoder, bads: Sequence[str]) -> list[str]:
    marked = marked_rows([Recording(np.empty(0), decoder.info.recorded, bads=tuple(bads))])
    return [name for name in needed_channels(decoder) if decoder.channels.index(name) in marked] if marked else []


def repair_of(decoder: Decoder, bads: Sequence[str]) -> Repair | None:
    """The step that mends the channels that are marked as bad, as `train` would. Earlier formats' decoders did not."""
    info, marked = decoder.info, _marked_and_needed(decoder, bads)
    if not marked or not info.trained_on or info.reading.get("bad_channels") == "keep":
        return None
    # What the decoder does without may be absent or broken, and so is nothing to mend from.
    sound = set(needed_channels(decoder)) - set(marked)
    rows = [row for row in info.recorded.brain if decoder.channels[row] not in sound]
    return Repair(channels=tuple(info.recorded.take(rows).names)) if can_repair(info.recorded, rows) else None


def _notes_on_the_file(decoder: Decoder, recordings: Sequence[Recording]) -> Iterator[Note]:
    """What `train` would say of it as a whole, and how it differs from the training files."""
    first, order = recordings[0], cap_order(recordings)
    if order and order.is_wrong:
        yield order.note(first.origin)
    yield from differences(decoder.info, profile_of(recordings, decoder.info.recorded, order), first.origin)
    if marked := _marked_and_needed(decoder, first.bads):
        text = f"{first.origin}: the file marks {listing(marked, 8)} as bad."
        if repair_of(decoder, first.bads):
            yield Note(f"{text} Interpolated from the others.", "marked_channels")
        else:
            yield Note(f"{text} The decoder reads it all the same.", "marked_channels_used", "grave")


def _at_decoders_rate(decoder: Decoder, piece: Recording) -> Recording:
    """A decoder that can stream gets the very samples that it would get live."""
    if piece.layout.sfreq == decoder.sfreq or not can_stream(decoder):
        return conform(piece, decoder.info.recorded)
    note = Note(f"{piece.origin}: resampled from {piece.layout.sfreq:g} to {decoder.sfreq:g} Hz.", "resampled", "minor")
    signal = at_rate(piece.signal, piece.layout.sfreq, decoder.sfreq)
    return replace(piece, signal=signal, layout=decoder.info.recorded).noting(note)


def _preprocessed(decoder: Decoder, piece: Recording) -> Recording:
    if decoder.info.trained_on:  # decoders of earlier formats go on predicting as they did
        piece = with_cues_on_samples(piece, decoder.info.task, stored_pipeline(decoder)[1])
    piece, repair = _at_decoders_rate(decoder, piece), repair_of(decoder, piece.bads)
    for step in [*([repair] if repair else []), *stored_pipeline(decoder)[0]]:
        piece = step.apply(piece)
    return piece


def prepare(decoder: Decoder, recording: Recording) -> Recording:
    """A recording without breaks, as the decoder's steps leave it."""
    return _preprocessed(decoder, check_signal(_with_decoders_channels(decoder, recording)))


def _prepared_pieces(decoder: Decoder, recording: Recording) -> list[Recording]:
    pieces = checked_pieces(_with_decoders_channels(decoder, recording), bool(decoder.info.reading.get("keep_bad")))
    task, keys = decoder.info.task, decoder.info.reading.get("rest")
    if keys is not None and isinstance(task, ClassTask):
        rest = parse(Rest, keys, "dataset.rest")
        if not any(is_named(event, [rest.name]) for event in recording.events):  # a new file may mark its own
            pieces = [rest.drawn(piece, task) for piece in pieces]
    return [_preprocessed(decoder, piece) for piece in pieces]


def _run(
    decoder: Decoder,
    recording: Recording,
    spans: list[Span],
    step: int,
    follower: Follower | None = None,
    worth: float = 1.0,
) -> Predictions:
    info, on_trials = decoder.info, stored_pipeline(decoder)[1].on_trials
    signals = [cut(recording, span, info.task.tmin, on_trials, copy=False) for span in spans]
    targets = [np.broadcast_to(np.nan, (len(decoder.outputs), signal.shape[1])) for signal in signals]
    about = TrialsInfo(subject="", task=info.task, layout=recording.layout, recorded=info.recorded)
    trials = Trials(
        about, pd.DataFrame(spans).assign(session="", run=""), signals, targets if info.task.continuous else None
    )
    examples = Examples([Part("", tuple(range(len(spans))))], {"": trials}, {"": decoder.mix}, info.shape.n_times, step)
    return decoder.predict_examples(examples, follower=follower, worth=worth)


def _with_classes(
    table: pd.DataFrame,
    decoder: Decoder,
    piece: Recording,
    spans: list[Span],
    follower: Follower | None,
    worth: float = 1.0,
) -> pd.DataFrame:
    names, step = np.array(decoder.outputs), decoder.info.sampling.step(decoder.info.shape.sfreq, True, False)
    values = _run(decoder, piece, spans, step, follower, worth).values
    return table.assign(predicted=names[values.argmax(1)]).join(
        pd.DataFrame(values, columns=[f"p_{name}" for name in names])
    )


def _trial_rows(
    decoder: Decoder, piece: Recording, spans: list[Span], follower: Follower | None, learn: bool
) -> pd.DataFrame:
    onsets = piece.piece.start + np.array([span.start for span in spans]) / piece.layout.sfreq - decoder.info.task.tmin
    table = pd.DataFrame({"onset": onsets, "true": [decoder.outputs[span.label] for span in spans]})
    given = spans if learn else [span._replace(label=NO_LABEL) for span in spans]
    return _with_classes(table, decoder, piece, given, follower)


def _window_rows(
    decoder: Decoder, piece: Recording, stride: float | None, follower: Follower | None, teacher: Learner | None
) -> Iterator[pd.DataFrame]:
    """A `teacher` decides and learns each trial where it ends, between the windows before and after."""
    trials = choose_trials(piece, decoder.info.task)[0] if teacher else []
    info, names = decoder.info, pd.Index(decoder.outputs)
    sfreq, length = info.shape.sfreq, info.shape.n_times
    for start, stop, _ in clear_of_bad_spans(piece, Span(0, piece.signal.shape[1])):
        if stop - start < length:
            continue
        if info.task.continuous:
            step = max(1, round(stride * sfreq)) if stride else info.sampling.step(sfreq, True, True)
            found = _run(decoder, piece, [Span(start, stop)], step)
            time = np.tile(piece.piece.start + (start + found.sample) / sfreq, len(names))
            yield pd.DataFrame(
                {"time": time, "target": names.repeat(len(found.sample)), "predicted": found.values.T.ravel()}
            )
        else:
            step = max(1, round((stride or STRIDE_FOR_CLASSES) * sfreq))
            starts = np.arange(start, stop - length + 1, step)
            inside = [trial for trial in trials if start < trial.stop <= stop]
            between = np.split(starts, np.searchsorted(starts + length, [trial.stop for trial in inside], "right"))
            for firsts, trial in zip_longest(between, inside):
                table = pd.DataFrame({"time": piece.piece.start + (firsts + length - 1) / sfreq})
                if spans := [Span(at, at + length, NO_LABEL) for at in firsts.tolist()]:
                    yield _with_classes(table, decoder, piece, spans, follower, min(1, step / length))
                if trial:
                    _trial_rows(decoder, piece, [trial], teacher, learn=True)


def _notes_on_learning(learner: Learner, origin: str) -> Iterator[str | Note]:
    yield "It learned each trial's label after predicting that trial, so each row rests on the labels before it."
    if (gain := learner.order_gain()[0]) >= _TELLING_ORDER:
        text = (
            f"{origin}: the order of the labels may add about {gain:.2f} to the share of hits by itself, as where "
            "classes come in blocks or take turns. The hits may then overstate the decoder's skill."
        )
        yield Note(text, "label_order")


def predict_file(
    decoder: Decoder,
    recordings: Sequence[Recording],
    stride: float | None = None,
    follower: Follower | None = None,
    learn: bool | None = None,
) -> pd.DataFrame:
    """A row per trial where the file has the decoder's events and no `stride` is given; else a row per window.

    `recordings` are one recording, or a file's epochs. The table's `attrs["notes"]` has what `train` would say of them.
    A decoder that adapts goes on from `follower`, if one is given. It learns labels unless `learn` is off; on
    sliding windows, only if it is on.
    """
    task, origin = decoder.info.task, recordings[0].origin
    pieces = [
        (number, piece) for number, recording in enumerate(recordings) for piece in _prepared_pieces(decoder, recording)
    ]
    notes = [*_notes_on_the_file(decoder, recordings), *(note for _, piece in pieces for note in piece.notes)]
    chosen = [] if stride or task.continuous else [choose_trials(piece, task) for _, piece in pieces]
    fates: Fates = sum((of_piece for _, of_piece in chosen), Counter())
    notes += [f"{origin}: {note}" for note in loss_notes(account_of(fates, task))]
    follower = follower or decoder.follower()
    teacher = learner_of(follower) if learn else None
    if follower:
        notes.append("This decoder follows drift, so each row also rests on the signal of the rows before it.")
    if any(spans for spans, _ in chosen):
        tables = [
            (n, _trial_rows(decoder, piece, spans, follower, learn is not False))
            for (n, piece), (spans, _) in zip(pieces, chosen, strict=True)
            if spans
        ]
        if learn is not False and isinstance(follower, Learner):
            notes += _notes_on_learning(follower, origin)
        others = len(recordings) - fates.total()
        if len(recordings) > 1 and others > 0:
            notes.append(f"{origin}: left out {others} epochs of classes that the decoder does not know.")
    else:
        if teacher:  # the windows follow drift at their own pace
            follower = learner_of(decoder.follower())
            follower.use_correction_of(teacher)
            notes.append("It learned each trial's label at the trial's end, so later rows rest on that label.")
        tables = [
            (n, table) for n, piece in pieces for table in _window_rows(decoder, piece, stride, follower, teacher)
        ]
    if not tables:
        longest, needed = (
            max(piece.duration for _, piece in pieces),
            decoder.info.shape.n_times / decoder.info.shape.sfreq,
        )
        whole = len(pieces) == len(recordings) and longest < needed
        what = f"lasts {longest:.3g} s" if whole else "has no stretch without a break or a bad span that is long enough"
        raise UserError(f"{origin} {what}, and the decoder needs {needed:.3g} s.")
    result = pd.concat([table for _, table in tables], ignore_index=True)
    if len(recordings) > 1:  # the number of the epoch
        result.insert(
            0 if "true" in result else result.shape[1], "trial", [n for n, table in tables for _ in range(len(table))]
        )
    elif "true" in result:
        result.insert(0, "trial", range(len(result)))
    result.attrs["notes"] = [note.text for note in gravest_first(map(placed, notes))]
    return result
