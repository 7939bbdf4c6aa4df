"""How far a decoder leans on a control's signal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from eegbench.audit.topography import Band, bins_of
from eegbench.audit.trial_scores import Weighted
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.explain.perturbation import Swaps
from eegbench.protocol.fit import Part
from eegbench.stats.chance import shifted_correlations
from eegbench.stats.metrics import correlations
from eegbench.training.examples import Examples
from eegbench.training.inference import Predictions, interpret, run_model

_MOST_WINDOWS, _N_ROUNDS = 512, 2


@dataclass(frozen=True)
class Losses:
    """A decoder on one fold's test trials, as they are and with a part of the signal taken away."""

    decoder: Decoder
    trials: Trials
    tested: Sequence[int]
    stored: Predictions
    seed: int

    @cached_property
    def _examples(self) -> Examples:
        return self.decoder.examples(self.trials, self.tested, most=_MOST_WINDOWS)

    @cached_property
    def intact(self) -> Predictions:
        return self.decoder.predict_examples(self._examples)

    def _windows(self, trials: Trials, numbers: Sequence[int], mix: np.ndarray) -> Examples:
        subject, like = trials.info.subject, self._examples
        return Examples([Part(subject, tuple(numbers))], {subject: trials}, {subject: mix}, like.length, like.step)

    @property
    def _numbers(self) -> list[int]:
        return [number for _, number in self._examples.owners]

    def on(self, altered: Trials) -> Predictions:
        """The predictions for another version of the same trials."""
        return self.decoder.predict_examples(self._windows(altered, self._numbers, self.decoder.mix))

    def _donors(self) -> Iterator[tuple[float, Examples, np.ndarray]]:
        """Rounds in which each window gets a donor: the round's weight, the donors' windows, and their order.

        Over all rounds each class gives equally often, also where the fold tests one class alone.
        """
        rng, identity = np.random.default_rng(self.seed), np.eye(self.decoder.mix.shape[1])
        tested, order = np.array(self._numbers), np.arange(len(self._examples))
        if self._examples.continuous:
            windows = self._windows(self.trials, self._numbers, identity)
            yield from ((0.5, windows, np.roll(order, shift)) for shift in _unlike_shifts(self._examples.y))
            return
        labels = self.trials.labels
        classes = np.unique(labels)
        # The decoder has learned the noise of its training trials, so test trials are the better donors.
        plenty = np.bincount(labels[tested], minlength=classes.max() + 1)[classes].min() > 1
        pool = tested if plenty else np.arange(len(labels))
        for of_own_class in (True, False) * _N_ROUNDS:
            donors = []
            for trial in tested:
                suited = pool[((labels[pool] == labels[trial]) == of_own_class) & (pool != trial)]
                donors.append(int(rng.choice(suited)) if len(suited) else trial)
            share = 1 / len(classes) if of_own_class else 1 - 1 / len(classes)
            yield share / _N_ROUNDS, self._windows(self.trials, donors, identity), order

    def with_swapped(self, projectors: Mapping[Band, np.ndarray]) -> Weighted:
        """The predictions when, in each band, what its projector keeps of the trials' channels is another trial's."""
        decoder, examples, sfreq = self.decoder, self._examples, self.decoder.info.layout.sfreq
        unmixed = self._windows(self.trials, self._numbers, np.eye(decoder.mix.shape[1]))
        maps = {band: (decoder.mix @ projector).astype(np.float32) for band, projector in projectors.items()}
        rounds = []
        for weight, donors, order in self._donors():
            outputs = []
            for chosen in unmixed.chunks():
                difference = fft.dct(donors.batch(order[chosen]) - unmixed.batch(chosen), norm="ortho")
                change = np.zeros((len(chosen), examples.n_chans, examples.length), np.float32)
                for band, matrix in maps.items():
                    bins = bins_of(band, examples.length, sfreq)
                    change[..., bins] = matrix @ difference[..., bins]
                outputs.append(run_model(decoder.model, examples.batch(chosen) + fft.idct(change, norm="ortho")))
            rounds.append((weight, interpret(decoder.model, examples, np.concatenate(outputs), decoder.scale, sfreq)))
        return rounds

    def without(self, probe: np.ndarray, band: tuple[float, float]) -> tuple[float, float]:
        """The score as it is, and without all that some electrodes record in a band, brain signal included.

        `probe` is the matrix from the trials' channels to those electrodes.
        """
        swaps, probed = Swaps(self.decoder, self._examples, self.seed), self._windows(self.trials, self._numbers, probe)
        change = swaps.seen_by(probed.batch(np.arange(len(probed))), band)
        return _headline(self.intact), _headline(swaps.predict(change))

    def where_wrong(self, control_right: np.ndarray) -> tuple[float, float]:
        """The score as it is, and on the trials where a control that is no part of the input would mislead."""
        hits = self.stored.values.argmax(1) == self.stored.true
        return float(hits.mean()), np.nan if control_right.all() else float(hits[~control_right].mean())


def _unlike_shifts(targets: np.ndarray) -> list[int]:
    """Two far shifts after which the targets are least like themselves. A whole number of cycles would swap nothing."""
    likeness, n = np.abs(shifted_correlations(targets, targets)).mean(1), len(targets)
    halves = (np.arange(n // 6, n // 2 + 1), np.arange(n // 2, 5 * n // 6 + 1))
    return [int(shifts[likeness[shifts].argmin()]) for shifts in halves]


def _headline(predicted: Predictions) -> float:
    if predicted.true.ndim == 1:
        return float(np.mean(predicted.values.argmax(1) == predicted.true))
    return float(correlations(predicted.true, predicted.values).mean())
