"""The controls on one stored fit: its training and test trials, and its signal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from eegbench.audit.controls import Control
from eegbench.audit.losses import Losses
from eegbench.audit.smoothers import Smoother, neighbours_in_order, shrunk_regression
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.protocol.fit import Fit, Part, pooled
from eegbench.protocol.shuffling import label_orders, target_shifts
from eegbench.runtime.fit_entry import FitEntry
from eegbench.settings import derive_seed
from eegbench.training.examples import Examples

_MOST_WINDOWS = 2000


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

    def __call__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """`controls` has a score for each permutation, of which number 0 keeps the real labels."""
        scored = {control.name: self._score(control) for control in self.controls}
        for test, record in zip(self.fit.tests, self.entry.record.tests, strict=True):
            losses = Losses(
                self._decoders[record.decoder],
                self._cohort[self.fit.subject],
                test.trials,
                self.entry.predictions(test.fold),
                self.fit.seed,
            )
            for control in self.controls:
                scores, right = scored[control.name][test.fold]
                identity = {"subject": self.fit.subject, "fold": test.fold, "control": control.name}
                yield "controls", pd.DataFrame({**identity, "permutation": range(len(scores)), "value": scores})
                if control.is_input:
                    with_it, without = losses.without(self._probe(control, losses.decoder.mix), control.band)
                else:
                    with_it, without = losses.where_wrong(right)
                yield "losses", pd.DataFrame([identity | {"decoder": with_it, "decoder_without": without}])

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

    def _score(self, control: Control) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each fold: the score under each permutation, and which trials the control got right."""
        cohort, subject = self._cohort, self.fit.subject
        if control.name == "precue":
            cohort = {name: Trials.load(self.precue_entries[name]) for name in cohort}
        train = self._examples(self._training, cohort, {s: self._probe(control, m) for s, m in self._mixes.items()})
        tests = [
            self._examples(
                [Part(subject, test.trials)],
                cohort,
                {subject: self._probe(control, self._decoders[record.decoder].mix)},
            )
            for test, record in zip(self.fit.tests, self.entry.record.tests, strict=True)
        ]
        smoother = self._smoother(control, train, tests)
        edges = np.cumsum([len(test) for test in tests])[:-1]
        predicted = np.split(self._predict(smoother, self._labels(train)), edges)
        return {
            test.fold: _judge(own, self._labels(examples))
            for test, examples, own in zip(self.fit.tests, tests, predicted, strict=True)
        }

    def _smoother(self, control: Control, train: Examples, tests: Sequence[Examples]) -> Smoother:
        if control.name == "order":
            places = pd.concat({subject: _places(trials) for subject, trials in self._cohort.items()})
            return neighbours_in_order(places.loc[train.owners], places.loc[[o for test in tests for o in test.owners]])

        def features(examples: Examples) -> np.ndarray:
            return np.vstack([control.features(x, self._any_decoder.info.layout.sfreq) for x in examples.batches()])

        return shrunk_regression(features(train), np.vstack([features(test) for test in tests]))

    @cached_property
    def _permuted(self) -> dict[str, np.ndarray]:
        """A subject's permutations are the same in every fit, as if the whole study were run again with each."""
        draw = target_shifts if self._any_decoder.info.task.continuous else label_orders
        return {
            subject: draw(trials, self.n_permutations, np.random.default_rng(derive_seed(self.seed, subject, "audit")))
            for subject, trials in self._cohort.items()
        }

    def _labels(self, examples: Examples) -> np.ndarray:
        """(examples, permutations) class numbers, or (examples, permutations, targets)."""
        subjects, numbers = (np.array(column)[examples.piece] for column in zip(*examples.owners, strict=True))
        blocks = []
        for subject in dict.fromkeys(subjects.tolist()):
            trials, own, permuted = self._cohort[subject], subjects == subject, self._permuted[subject]
            if trials.targets is None:
                blocks.append(trials.labels[permuted[:, numbers[own]]].T)
            else:
                targets = np.hstack(list(trials.targets)).T
                sample = (
                    (np.cumsum(trials.lengths) - trials.lengths)[numbers[own]]
                    + examples.start[own]
                    + examples.length
                    - 1
                )
                blocks.append(targets[(sample[:, None] + permuted) % len(targets)])
        return np.concatenate(blocks)

    def _predict(self, smoother: Smoother, labels: np.ndarray) -> np.ndarray:
        if labels.ndim == 2:  # each class counts alike, so that no control gains from guessing the most frequent one
            members = (labels[..., None] == np.arange(len(self._any_decoder.outputs))).astype(np.float32)
            labels = members / np.maximum(members.mean(0), 1e-9)
        centred = np.nan_to_num(labels - np.nanmean(labels, axis=0))
        return smoother(centred.reshape(len(labels), -1)).reshape(-1, *labels.shape[1:])


def _places(trials: Trials) -> pd.DataFrame:
    table = trials.table
    return table[["session", "run"]].assign(
        subject=trials.info.subject,
        in_subject=np.arange(len(table)),
        in_session=table.groupby("session").cumcount(),
        in_run=table.groupby(["session", "run"]).cumcount(),
    )


def _judge(predicted: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if true.ndim == 2:
        hits = predicted.argmax(-1) == true
        return hits.mean(0), hits[:, 0]
    known = np.isfinite(true)
    a, b = (np.where(known, v - np.sum(v, 0, where=known) / np.maximum(known.sum(0), 1), 0) for v in (predicted, true))
    r = (a * b).sum(0) / np.maximum(np.sqrt((a * a).sum(0) * (b * b).sum(0)), 1e-30)
    return r.mean(-1), np.zeros(0, bool)
