"""A finished fit, as it lies in the store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from eegbench.data.trials import Removed
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.file import SUFFIX, read_decoder
from eegbench.decoder.learning import LearnedPredictions
from eegbench.models.estimator import Choice
from eegbench.protocol.fit import Fit
from eegbench.settings import Settings
from eegbench.stats.metrics import Score
from eegbench.training.inference import Predictions


class HeldOutRecord(Settings):
    fold: int
    decoder: str
    scores: list[Score]
    confusion: list[list[int]] = []  # noqa: RUF012 (pydantic copies it)


class ParentCheck(Settings):
    """How a borrowed decoder did on the labelled training trials of a fit that was to start from it."""

    n_trials: int
    accuracy: float  # balanced
    chance: float
    correlation: float  # of its outputs with the classes
    trust: float  # what that correlation is believed to be on further trials
    is_dropped: bool
    of_others: bool  # the trials are those of the data set's other subjects


class FitRecord(Settings):
    tests: list[HeldOutRecord]
    validation: list[Score]
    history: list[dict[str, float]]
    best_epoch: int
    n_parameters: int
    train_seconds: float
    removed: dict[str, list[Removed]]
    choices: list[Choice] = []  # noqa: RUF012 (pydantic copies it)
    check: ParentCheck | None = None


@dataclass(frozen=True)
class FitEntry:
    folder: Path

    def write(self, record: FitRecord) -> None:
        (self.folder / "fit.json").write_text(record.model_dump_json(), encoding="utf-8")

    def write_for_analyses(self, predictions: Sequence[Predictions], mixes: Mapping[str, np.ndarray]) -> None:
        for test, predicted in zip(self.record.tests, predictions, strict=True):
            np.savez(self.folder / f"predictions-{test.fold}.npz", **vars(predicted))
        np.savez_compressed(
            self.folder / "mixes.npz", subjects=list(mixes), mixes=np.array(list(mixes.values()), np.float32)
        )

    def mixes(self) -> dict[str, np.ndarray]:
        """For each subject that it trained on, the matrix from the trials' channels to the model's."""
        with np.load(self.folder / "mixes.npz") as arrays:
            return dict(zip(arrays["subjects"].tolist(), arrays["mixes"], strict=True))

    @cached_property
    def record(self) -> FitRecord:
        return FitRecord.model_validate_json((self.folder / "fit.json").read_bytes())

    def predictions(self, fold: int) -> Predictions:
        with np.load(self.folder / f"predictions-{fold}.npz") as arrays:
            return Predictions(**{field.name: arrays[field.name] for field in fields(Predictions)})

    def learned_predictions(self, fold: int) -> LearnedPredictions:
        """Of a fit whose decoder learns the test labels."""
        with np.load(self.folder / f"predictions-{fold}.npz") as arrays:
            return LearnedPredictions(**arrays)

    def order_gain(self, fold: int, balanced: bool) -> float | None:
        """What the order of the fold's labels adds by itself to the score; None if the decoder learns no labels."""
        with np.load(self.folder / f"predictions-{fold}.npz") as arrays:
            return float(arrays["order_gain"][int(balanced)]) if "order_gain" in arrays else None

    def decoder_path(self, name: str) -> Path:
        return self.folder / f"{name}{SUFFIX}"

    def decoder(self, name: str | None = None) -> Decoder:
        return read_decoder(self.decoder_path(name or next((test.decoder for test in self.record.tests), "decoder")))

    def tested_by_decoder(self, fit: Fit) -> dict[str, tuple[int, list[int]]]:
        """Each decoder's first fold, and all the trials that it was tested on."""
        tested: dict[str, tuple[int, list[int]]] = {}
        for test, record in zip(fit.tests, self.record.tests, strict=True):
            fold, trials = tested.get(record.decoder, (test.fold, []))
            tested[record.decoder] = fold, sorted({*trials, *test.trials})
        return tested
