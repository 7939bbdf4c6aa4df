"""Can a plain reader tell the labels from a control's signal? It gets one fit's training and test trials."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from eegbench.audit.control_plan import ELECTRODES, OWN_ELECTRODES, SEQUENCE, Control
from eegbench.audit.linear_decoders import (
    Smoother,
    neighbours_in_order,
    neighbours_in_time,
    shrunk_regression,
    trend_in_time,
)
from eegbench.audit.trial_scores import class_weights, paired_credits
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.fitting.entry import FitEntry
from eegbench.protocol.blocks import Blocks
from eegbench.protocol.fit import Fit, HeldOut, Part, pooled
from eegbench.settings import derive_seed
from eegbench.stats.chance import shifted_correlations
from eegbench.training.examples import Examples

_MOST_WINDOWS = 2000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class FitAudit:
    fit: Fit
    entry: FitEntry
    parent: FitEntry | None
    entries: Mapping[str, Path]
    precue_entries: Mapping[str, Path]
    controls: Sequence[Control]
    n_permutations: int
    seed: int
    balanced: bool = False  # whether each class counts alike in a score
    inflation: float = 1.0  # of the variance of r by chance, where test trials also train

    def __call__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """`controls` has a score for each permutation, of which number 0 keeps the real labels, and a `weight` by which
        folds are pooled. `readings` tells which trials each reader of `precue` and `order` got right.
        """
        subject = self.fit.subject
        trials = self._cohort[subject]
        for control in self.controls:
            for reader, test, predicted, true in self._read(control):
                identity = {"subject": subject, "fold": test.fold, "control": control.name, "reader": reader}
                if trials.targets is None:
                    scores, weights = _judge(predicted, true, class_weights(trials, self.balanced))
                else:
                    scores, weights = self._against_shifts(predicted[:, 0], true[:, 0], test.fold), np.ones(1)
                columns = {
                    "permutation": range(len(scores)),
                    "value": scores,
                    "weight": np.broadcast_to(weights, len(scores)),
                }
                yield "controls", pd.DataFrame(identity | columns)
                if not control.is_input:
                    credits = paired_credits(trials, self._blocks[subject], self.entry.predictions(test.fold), [])
                    yield "readings", credits.assign(**identity, right=predicted[:, 0].argmax(-1) == true[:, 0])

    def _against_shifts(self, predicted: np.ndarray, true: np.ndarray, fold: int) -> np.ndarray:
        """r, then r after shifts in time: the decoder's own null. A reader that was trained again on a shifted cycle
        would learn the shift, and so no score could beat it.
        """
        rng = np.random.default_rng(derive_seed(self.seed, self.fit.subject, fold, "audit"))
        r = shifted_correlations(true, predicted).mean(1)
        return np.append(r[0], np.sqrt(self.inflation) * rng.choice(r, self.n_permutations))

    @cached_property
    def _blocks(self) -> dict[str, Blocks]:
        return {subject: Blocks.of(trials) for subject, trials in self._cohort.items()}

    @cached_property
    def _cohort(self) -> dict[str, Trials]:
        return {subject: Trials.load(entry) for subject, entry in self.entries.items()}

    @cached_property
    def _decoders(self) -> dict[str, Decoder]:
        return {name: self.entry.decoder(name) for name in {test.decoder for test in self.entry.record.tests}}

    @property
    def _any_decoder(self) -> Decoder:
        return next(iter(self._decoders.values()))

    @cached_property
    def _training(self) -> list[Part]:
        """All that the decoder learned from; in transfer, the other subjects too."""
        return pooled(self.fit.seen + (self.fit.parent.seen if self.fit.parent else ()))

    @cached_property
    def _mixes(self) -> dict[str, np.ndarray]:
        return (self.parent.mixes() if self.parent else {}) | self.entry.mixes()

    def _probe(self, control: Control, mix: np.ndarray) -> np.ndarray:
        """From the trials' channels to the control's."""
        layout = self._cohort[self.fit.subject].info.layout
        unseen = np.eye(len(layout.channels))[layout.rows(control.unseen)]
        return np.vstack([mix[self._any_decoder.info.layout.rows(control.seen)], unseen])

    def _examples(
        self, parts: Sequence[Part], cohort: Mapping[str, Trials], probes: Mapping[str, np.ndarray]
    ) -> Examples:
        if not self._any_decoder.info.task.continuous:
            return Examples(parts, cohort, probes, min(int(trials.lengths[0]) for trials in cohort.values()), 10**9)
        total = sum(int(cohort[part.subject].lengths[list(part.trials)].sum()) for part in parts)
        return Examples(parts, cohort, probes, self._any_decoder.info.shape.n_times, -(-total // _MOST_WINDOWS))

    def _read(self, control: Control) -> Iterator[tuple[str, HeldOut, np.ndarray, np.ndarray]]:
        """For each reader and fold: the predictions and the truth under each permutation."""
        cohort, subject = self._cohort, self.fit.subject
        parts = self._training
        if control.name == "precue":
            cohort = {name: Trials.load(entry) for name, entry in self.precue_entries.items()}
            parts = [part for part in parts if part.subject in cohort]
        if not parts:
            return
        probes = {name: self._probe(control, mix) for name, mix in self._mixes.items() if name in cohort}
        train = self._examples(parts, cohort, probes)
        tests = [
            self._examples(
                [Part(subject, test.trials)],
                cohort,
                {subject: self._probe(control, self._decoders[record.decoder].mix)},
            )
            for test, record in zip(self.fit.tests, self.entry.record.tests, strict=True)
        ]
        by_trial = control.name == "order"
        labels, truths = self._labels(train, by_trial), [self._labels(test, by_trial) for test in tests]
        for reader, rows, smoother in self._smoothers(control, train, tests):
            predicted = np.split(self._predict(smoother, labels[rows]), np.cumsum(list(map(len, tests)))[:-1])
            yield from ((reader, *fold) for fold in zip(self.fit.tests, predicted, truths, strict=True))

    def _smoothers(
        self, control: Control, train: Examples, tests: Sequence[Examples]
    ) -> Iterator[tuple[str, np.ndarray, Smoother]]:
        """Each reader's name, the training windows that it learns from, and the reader."""
        everyone = np.ones(len(train), bool)
        is_own = np.array([subject == self.fit.subject for subject, _ in train.owners])[train.piece]
        if control.name == "order":
            places = pd.concat({subject: _places(trials) for subject, trials in self._cohort.items()})
            before, after = places.loc[train.owners], places.loc[[owner for test in tests for owner in test.owners]]
            yield SEQUENCE, everyone, neighbours_in_order(before, after)
            rows = is_own if is_own.any() else everyone
            if is_own.any():
                yield "neighbours", rows, neighbours_in_time(before[rows], after)
            for scope in ("run", "session", "study"):
                times = (table[f"time_in_{scope}"].to_numpy() for table in (before[rows], after))
                yield f"trend over the {scope}", rows, trend_in_time(*times)
            return

        def features(examples: Examples) -> np.ndarray:
            return np.vstack([control.features(x, self._any_decoder.info.layout.sfreq) for x in examples.batches()])

        learned, tested = features(train), np.vstack([features(test) for test in tests])
        yield ELECTRODES, everyone, shrunk_regression(learned, tested)
        if is_own.any() and not is_own.all():  # in transfer, a subject may have a confound of their own
            yield OWN_ELECTRODES, is_own, shrunk_regression(learned[is_own], tested)

    @cached_property
    def _permutations(self) -> dict[tuple[str, bool], np.ndarray]:
        return {}

    def _permuted(self, subject: str, by_trial: bool) -> np.ndarray:
        """A subject's permutations are the same in every fit, as if the whole study were run again with each.

        `by_trial` breaks blocks up: that time tells the class is a fact of the design, even if luck made it so.
        """
        if (subject, by_trial) not in self._permutations:
            trials, blocks = self._cohort[subject], self._blocks[subject]
            rng = np.random.default_rng(derive_seed(self.seed, subject, "audit"))
            blocks = replace(blocks, numbers=np.arange(len(trials))) if by_trial else blocks
            self._permutations[subject, by_trial] = blocks.orders(self.n_permutations, rng)
        return self._permutations[subject, by_trial]

    def _labels(self, examples: Examples, by_trial: bool) -> np.ndarray:
        """(examples, permutations) class numbers, or (examples, 1, targets)."""
        if examples.continuous:
            return examples.y[:, None]
        subjects, numbers = (np.array(column)[examples.piece] for column in zip(*examples.owners, strict=True))
        blocks = [
            self._cohort[subject].labels[self._permuted(subject, by_trial)[:, numbers[subjects == subject]]].T
            for subject in dict.fromkeys(subjects.tolist())
        ]
        return np.concatenate(blocks)

    def _predict(self, smoother: Smoother, labels: np.ndarray) -> np.ndarray:
        by_class = labels.ndim == 2
        if by_class:  # each class counts alike, so that guessing the commonest gains nothing
            members = (labels[..., None] == np.arange(len(self._any_decoder.outputs))).astype(float)
            labels = members / np.maximum(members.mean(0), 1e-9)
        centred = np.nan_to_num(labels - np.nanmean(labels, axis=0))
        predicted = smoother(centred.reshape(len(labels), -1)).reshape(-1, *labels.shape[1:])
        # Votes that cancel must tie. What rounding leaves of them can follow the class that a fold holds out.
        return np.where(np.abs(predicted) > _ROUNDING, predicted, 0) if by_class else predicted


def _places(trials: Trials) -> pd.DataFrame:
    """Where each trial stands in time. Files that share a run, one for each class, are taken to run side by side."""
    table = trials.table[["session", "run"]].assign(subject=trials.info.subject, segment=trials.segments)
    in_run, runs, sessions = table.groupby("segment").cumcount(), pd.Series(trials.runs), table["session"]
    run_sizes = in_run.groupby(runs).max() + 1
    in_study = in_run + (run_sizes.cumsum() - run_sizes)[runs].to_numpy()
    in_session = in_study - in_study.groupby(sessions).transform("min")
    return table.assign(
        in_subject=np.arange(len(table)),
        in_session=in_session,
        in_run=in_run,
        time_in_run=(in_run + 0.5) / (in_run.groupby(table["segment"]).transform("max") + 1),
        time_in_session=(in_session + 0.5) / (in_session.groupby(sessions).transform("max") + 1),
        time_in_study=(in_study + 0.5) / (in_study.max() + 1),
    )


def _judge(predicted: np.ndarray, true: np.ndarray, class_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The score under each permutation, and its weight among the subject's folds."""
    weights = class_weights[true]
    return np.average(predicted.argmax(-1) == true, 0, weights), weights.sum(0)
