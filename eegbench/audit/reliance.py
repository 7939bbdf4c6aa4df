"""What one subject's decoders lean on: they are run again on test trials from which something was taken away."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from eegbench.audit.artefact_sources import Artefacts
from eegbench.audit.control_plan import Control
from eegbench.audit.couplings import COUPLINGS
from eegbench.audit.isolated_windows import sample_of_windows
from eegbench.audit.precue import before_cue_alone
from eegbench.audit.scalp import Scalp
from eegbench.audit.score_drops import Losses
from eegbench.audit.trial_scores import Weighted, paired_credits
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.fitting.entry import FitEntry
from eegbench.protocol.blocks import Blocks
from eegbench.protocol.fit import Fit, HeldOut
from eegbench.settings import derive_seed
from eegbench.training.inference import Predictions


@dataclass(frozen=True)
class SubjectAudit:
    """Its tables are `credits`, of the decoder with and without each signal; `sources`; and `FitAudit`'s `controls`."""

    fits: Sequence[tuple[Fit, FitEntry]]
    entry: Path
    controls: Sequence[Control]
    lenders: Sequence[Path]  # in transfer, the contrasts of the other subjects
    before_cue: Path | None
    cue: float
    sealed: Path | None
    balanced: bool
    inflation: float
    n_permutations: int
    seed: int
    cue_jumps: Path | None = None
    couplings: Path | None = None

    @cached_property
    def _trials(self) -> Trials:
        return Trials.load(self.entry)

    def __call__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        trials, subject = self._trials, self._trials.info.subject
        inputs = [control for control in self.controls if control.is_input]
        artefacts = None
        if inputs:
            jumps = np.hstack(list(Trials.load(self.cue_jumps).signals)).T if self.cue_jumps else None
            couplings = np.load(self.couplings / COUPLINGS) if self.couplings else None
            scalp = Scalp.of(trials, self.fits[0][1].decoder(), inputs)
            artefacts = Artefacts(scalp, inputs, self.lenders, jumps, couplings)
        for fit, entry in self.fits:
            decoders = {name: entry.decoder(name) for name in {test.decoder for test in entry.record.tests}}
            training = [trial for part in fit.seen if part.subject == subject for trial in part.trials]
            for test, record in zip(fit.tests, entry.record.tests, strict=True):
                for decoder, tested in decoders[record.decoder].audited(trials, test.trials):
                    losses = Losses(decoder, trials, tested, entry.predictions(test.fold), fit.seed)
                    # What only the learned test labels have taught the decoder must be sought in those trials too.
                    known = [*(training or test.unlabelled), *sorted(set(test.trials) - set(tested))]
                    subspaces = artefacts.learn(known, tested) if artefacts else {}
                    for name, projectors in subspaces.items():
                        altered = losses.with_swapped(projectors) if projectors else [(1.0, losses.intact)]
                        yield "credits", self._credits(name, losses.intact, altered)
                    yield from (("credits", table) for table in self._altered_trials(losses, test))
        if artefacts:
            rng = np.random.default_rng(derive_seed(self.seed, subject, "audit"))
            yield "controls", artefacts.scores(self.balanced, self.inflation, self.n_permutations, rng)
            yield "sources", artefacts.origins.table()

    def _credits(self, control: str, intact: Predictions, altered: Weighted) -> pd.DataFrame:
        return paired_credits(self._trials, self._blocks, intact, altered).assign(control=control)

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks.of(self._trials)

    @cached_property
    def _alterations(self) -> Mapping[str, Trials]:
        altered = {"leak": Trials.load(self.sealed)} if self.sealed else {}
        if self.before_cue:
            altered["precue"] = before_cue_alone(self._trials, Trials.load(self.before_cue), self.cue)
        return altered

    def _altered_trials(self, losses: Losses, test: HeldOut) -> Iterator[pd.DataFrame]:
        for name, altered in self._alterations.items():
            if not altered.info.task.continuous:
                yield self._credits(name, losses.intact, [(1.0, losses.on(altered))])
                continue
            rows = np.flatnonzero(altered.table["trial"].isin(test.trials))
            if len(rows) > 1:
                tested = sorted({trial for fit, _ in self.fits for fold in fit.tests for trial in fold.trials})
                real = sample_of_windows(self._trials, tested, int(altered.lengths[0]))
                intact, sealed = (_window_by_window(losses.decoder, windows, rows) for windows in (real, altered))
                yield self._credits(name, intact, [(1.0, sealed)])


def _window_by_window(decoder: Decoder, windows: Trials, rows: np.ndarray) -> Predictions:
    predicted = decoder.predict_examples(decoder.examples(windows, rows.tolist()))
    return replace(predicted, trial=windows.table["trial"].to_numpy()[rows])
