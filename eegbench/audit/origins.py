"""What made each component that goes with one subject's labels: the brain, or something that no brain can be."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegbench.audit.components import Component, components_of, contrast_noise, course_of, is_spiky, spectrum_of
from eegbench.audit.control import Control
from eegbench.audit.scalp import Scalp
from eegbench.audit.scalp_fields import Field, FieldJudge, Origin, head_of, region_of
from eegbench.audit.topography import SLOW_EDGE, Contrast

_LEAST_EYE_FIT = 0.85
_FEWEST_FOR_A_FIELD = 4  # electrodes with a place; enough to tell a blink, though not a rough field


class Source(NamedTuple):
    """A component, with what is known of it."""

    component: Component
    band: int  # its number
    origin: Origin
    odds: float = 0.0
    electrode: str = ""
    region: str = ""
    fit: float = np.nan
    frequency: float = 0.0
    control: str = ""  # the control for eyes or muscle at whose electrodes it peaks

    @property
    def is_far_from_the_eyes(self) -> bool:
        """The noise of an estimated pattern is mostly blinks, so even such a source may peak on the forehead."""
        return self.origin == Origin.BRAIN and self.region in ("motor", "parietal", "visual")


class Origins:
    """Finds the sources in each fold's training trials, and notes how well each tells the test trials' labels."""

    def __init__(self, scalp: Scalp, controls: Sequence[Control]) -> None:
        self._scalp, self._sited = scalp, [control for control in controls if control.site]
        layout, used = scalp.trials.info.layout, np.flatnonzero(scalp.probe.any(0))
        self._rows = [row for row in layout.rows_of_kind("eeg") if layout.channels[row].position and row in used]
        self._table: list[dict[str, object]] = []
        self._n_folds = 0

    @cached_property
    def _judges(self) -> list[tuple[FieldJudge, np.ndarray]]:
        """For each band: its judge, and the matrix from a whitened direction to a pattern on the placed electrodes."""
        if len(self._rows) < _FEWEST_FOR_A_FIELD:
            return []
        head = head_of(self._scalp.trials.info.layout.take(self._rows).channels)
        unwhitening = [self._scalp.inverse[self._rows] @ np.linalg.inv(band.whitener) for band in self._scalp.bands]
        return [(FieldJudge(head, matrix @ matrix.T), matrix) for matrix in unwhitening]

    def find(self, training: Sequence[int], scopes: Mapping[str, Sequence[Contrast]]) -> list[Source]:
        """`scopes` are the bands' contrasts: of these trials, and in transfer of the other subjects."""
        scalp, windows = self._scalp, self._scalp.windows_of(training)
        if len(windows) < 4:
            return []
        design, found = scalp.design(windows), []
        for number, band in enumerate(scalp.bands):
            noise = contrast_noise(band, windows, design, scalp.owners[windows])
            for contrasts in scopes.values():
                components = components_of(contrasts[number], noise, are_classes=scalp.y.ndim == 1)
                found += [self._judged(component, number) for component in components]
        return list(self._with_spectra(found, windows, design))

    def _judged(self, component: Component, band: int) -> Source:
        if not self._judges:
            return Source(component, band, Origin.UNCLEAR)
        judge, unwhitening = self._judges[band]
        field = judge(unwhitening @ component.direction, component.error)
        peak, top = self._scalp.names[np.abs(component.direction).argmax()], self._scalp.bands[band].band[1]
        source = Source(component, band, field.origin, field.odds, field.electrode, self._region(field), field.fit)
        is_frontal = source.region == "frontal"
        for control in (control for control in self._sited if top > control.lowest):
            # An uneven or common pattern peaks somewhere too, but by chance.
            is_there = peak in control.site and field.origin not in (Origin.UNEVEN, Origin.COMMON)
            if control.stand_in:  # the cortex peaks there too
                is_there = peak in control.site and is_frontal and field.eye_fit >= _LEAST_EYE_FIT
            elif control.name == "eyes":  # once it is whitened, their broad field may peak anywhere
                is_there = (is_there or field.eye_fit >= _LEAST_EYE_FIT) and not source.is_far_from_the_eyes
            if is_there:
                return source._replace(control=control.name)
        return source

    def _region(self, field: Field) -> str:
        """A field that peaks over the hand area and falls off slowly sideways also fits a dipole further down."""
        layout, region = self._scalp.trials.info.layout, region_of(field.dipole)
        position = layout.channels[layout.rows([field.electrode])[0]].position
        return "motor" if region == "temporal" and position and region_of(position) == "motor" else region

    def _with_spectra(self, found: list[Source], windows: np.ndarray, design: np.ndarray) -> Iterator[Source]:
        scalp = self._scalp
        yield from (source for source in found if source.component.is_wave)
        rhythms = [source for source in found if not source.component.is_wave]
        if not rhythms:
            return
        filters = np.array([source.component.direction @ scalp.bands[source.band].whitener for source in rhythms])
        for source, signals in zip(rhythms, scalp.filtered(windows, filters), strict=True):
            spectrum = spectrum_of(signals, design, scalp.bands[source.band].band, scalp.trials.info.layout)
            source = source._replace(frequency=spectrum.peak)
            could_be_brain = source.origin in (Origin.BRAIN, Origin.UNCLEAR)
            if spectrum.is_line:
                source = source._replace(origin=Origin.LINE, control="")
            elif spectrum.is_broad and could_be_brain:
                source = source._replace(origin=Origin.BROAD)
            elif could_be_brain and spectrum.peak >= SLOW_EDGE and is_spiky(signals, scalp.trials.info.layout.sfreq):
                source = source._replace(origin=Origin.SPIKES)
            yield source

    def note(self, sources: Sequence[Source], controls: Sequence[str], tested: Sequence[int]) -> None:
        """Adds a row for each source, with the control that answers for it."""
        scalp, windows = self._scalp, self._scalp.windows_of(tested)
        # A fold's classes need not be mixed, so they are scaled as those of all trials.
        labels = scalp.design(np.arange(len(scalp.y)))[windows] * np.sqrt(len(scalp.y))
        for source, control in zip(sources, controls, strict=True) if len(windows) > 1 else ():
            course = course_of(source.component, scalp.bands[source.band], windows)
            row: dict[str, object] = {
                "fold": self._n_folds,
                "signal": "wave" if source.component.is_wave else "power",
                "frequency": np.nan if source.component.is_wave else source.frequency,
                "origin": str(source.origin),
                "control": control,
                "log_odds": source.odds,
                "electrode": source.electrode,
                "region": source.region,
                "dipole_fit": source.fit,
                "n_electrodes": len(self._rows),
                "r": float(np.mean(course * labels) / max(np.sqrt(np.mean(course**2)), 1e-30)),
            }
            self._table.append(row)
        self._n_folds += 1

    def table(self) -> pd.DataFrame:
        """The subject's rows of sources.csv."""
        table = pd.DataFrame(self._table)
        table.insert(0, "subject", self._scalp.trials.info.subject)
        return table
