"""`scan=time`: the score in short windows along the trial, or against the lag between signal and movement."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eegbench.errors import UserError
from eegbench.fitting.recipe import Recipe
from eegbench.protocol.fit import Fit
from eegbench.results.summary import ScanResult, TimeCluster, TimeScan
from eegbench.scans.probes import Cell, Evidence, Probe, Setup
from eegbench.scans.significance import Scorer, clusters, p_values, stacked
from eegbench.scans.smear import smear, steps_that_look_ahead
from eegbench.scans.views import Lag, View, Window
from eegbench.stats.hypothesis import ALPHA
from eegbench.training.sampling import Sampling

_USUAL_WINDOW, _USUAL_WINDOW_FOR_LAGS = 0.5, 0.2  # seconds
_MOST_WINDOWS, _MOST_WINDOWS_OF_A_MATRIX = 2000, 150


class OverTime:
    """A probe for each subject and window. With classes, its cells are the windows that it is tested in."""

    def __init__(self, setup: Setup) -> None:
        self._setup, options, shape = setup, setup.options, setup.recipe.shape
        if setup.recipe.select.windows:
            raise UserError("scan=time sets the windows itself. Leave out select.windows.")
        self._has_matrix = options.generalise and not shape.continuous
        self._shortest = min(int(trials.lengths.min()) for trials in setup.cohort.values())
        usual = _USUAL_WINDOW_FOR_LAGS if shape.continuous else min(_USUAL_WINDOW, self._shortest / shape.sfreq / 4)
        self._n_times = self._window_length(usual)
        self._step = max(1, round((options.stride or min(usual, self._n_times / shape.sfreq) / 2) * shape.sfreq))
        self._views, self._times = self._lags() if shape.continuous else self._windows()
        cells = tuple(map(Cell, self._views)) if self._has_matrix else (Cell(),)
        recipe = self._recipe()
        self._points = [f"at {time:.6g} s" for time in self._times]
        self.probes = [
            Probe(point, subject, recipe, tuple((fit, view) for fit in setup.fits_of(subject)), cells)
            for subject in setup.cohort
            for point, view in zip(self._points, self._views, strict=True)
        ]

    def _window_length(self, usual: float) -> int:
        recipe, asked = self._setup.recipe, self._setup.options.window
        n_times = max(1, round((asked or usual) * recipe.shape.sfreq))
        longest = recipe.shape.n_times if recipe.shape.continuous else self._shortest
        if asked and n_times > longest:
            what = "sampling.window" if recipe.shape.continuous else "a trial"
            raise UserError(f"scan.window={asked:g} is longer than {what} ({longest / recipe.shape.sfreq:.3g} s).")
        least = recipe.model.least_window(recipe.shape.model_copy(update={"n_times": min(n_times, longest)}))
        if asked and least > n_times:
            raise UserError(
                f"scan.window={asked:g} is too short for the model, which needs {least / recipe.shape.sfreq:.3g} s. "
                "Lengthen it, or choose a model for short windows, such as riemann_lr or slow_lda."
            )
        return least

    def _check_number(self, n_windows: int, mend: str) -> None:
        most = _MOST_WINDOWS_OF_A_MATRIX if self._has_matrix else _MOST_WINDOWS
        if n_windows < 2:
            seconds = self._n_times / self._setup.recipe.shape.sfreq
            raise UserError(f"scan=time has room for only one window of {seconds:.3g} s. {mend}")
        if n_windows > most:
            other_way = ", or set scan.generalise=false" if self._has_matrix else ""
            raise UserError(
                f"scan=time has {n_windows} windows, over the limit of {most}. Raise scan.stride{other_way}."
            )

    def _windows(self) -> tuple[list[View], np.ndarray]:
        firsts, info = range(0, self._shortest - self._n_times + 1, self._step), self._setup.cohort.first.info
        self._check_number(len(firsts), "Lower scan.window or scan.stride, or widen dataset.tmin to dataset.tmax.")
        centres = info.task.tmin + (np.array(firsts) + self._n_times / 2) / info.layout.sfreq
        return [Window(first, self._n_times) for first in firsts], centres.round(6)

    def _lags(self) -> tuple[list[View], np.ndarray]:
        """A time is that of the window's centre from the movement. The model predicts for its window's last sample."""
        sfreq, max_lag = self._setup.recipe.shape.sfreq, self._setup.options.max_lag
        each_way = int(max_lag * sfreq / self._step + 1e-6)
        self._check_number(2 * each_way + 1, "Lower scan.stride, or raise scan.max_lag.")
        shifts = -np.arange(-each_way, each_way + 1) * self._step - (self._n_times - 1) // 2
        room = min(map(self._room_for_lags, self._setup.design.fits)) - self._n_times
        if np.abs(shifts).max() > room / 2:
            most = max(0.0, (room - self._n_times) / 2 / sfreq)
            raise UserError(
                f"scan.max_lag={max_lag:g} would leave a fold under half of its targets. Set it under {most:.2g}, or "
                "choose a split whose folds hold longer stretches."
            )
        times = (-shifts - (self._n_times - 1) / 2) / sfreq
        return [Lag(shift) for shift in shifts.tolist()], times.round(6)

    def _room_for_lags(self, fit: Fit) -> int:
        """The longest unbroken stretch of test trials, in the fold where that is shortest."""
        return min(int(self._setup.cohort[fit.subject].reaches(test.trials).max()) for test in fit.tests)

    def _recipe(self) -> Recipe:
        recipe, sampling = self._setup.recipe, Sampling()
        if recipe.shape.continuous:  # a test at every sample would take most of the time, and add nothing
            stride = recipe.sampling.test_stride or recipe.sampling.stride
            sampling = recipe.sampling.model_copy(update={"test_stride": stride})
        return replace(recipe, shape=recipe.shape.model_copy(update={"n_times": self._n_times}), sampling=sampling)

    def conclude(self, evidence: Evidence) -> tuple[dict[str, pd.DataFrame], ScanResult]:
        """The scores of all windows, the clusters above chance, and by when the information is there."""
        setup, times, design = self._setup, self._times, self._setup.design
        if len(evidence) < len(times):
            return {}, ScanResult(name="time", skipped="A window failed in every subject.")
        scores = Scorer(design, setup.seed).scores(stacked([evidence[point] for point in self._points]))
        train, test = (np.repeat(times, len(times)), np.tile(times, len(times))) if self._has_matrix else (times, times)
        cells, on_diagonal = pd.DataFrame({"train_time": train, "test_time": test}), train == test
        table = pd.concat(
            cells.assign(subject=subject, metric=design.metric, value=values)
            for subject, values in scores.subjects.items()
        )
        group = cells.assign(metric=design.metric, value=scores.mean, chance=scores.chance)
        found, first_clear = list[TimeCluster](), None
        if not design.obstacles():
            found, group = self._clusters(scores.group, group)
            is_clear = p_values(scores.group[:, on_diagonal])[1] <= ALPHA
            is_clear &= group["p_diagonal"].to_numpy()[on_diagonal] <= ALPHA
            first_clear = float(times[is_clear][0]) if is_clear.any() else None
        described = self._described(scores.mean[on_diagonal], found, first_clear)
        tables = {"scan_time": table[["subject", *cells, "metric", "value"]], "scan_time_tests": group}
        return tables, setup.result(scores.chance.mean(), scores.subjects, design.obstacles(), time=described)

    def _clusters(self, permuted: np.ndarray, group: pd.DataFrame) -> tuple[list[TimeCluster], pd.DataFrame]:
        """Those that beat chance, and the cells with the p of their cluster. Two tests share the 5%."""
        n_times, on_diagonal = len(self._times), (group["train_time"] == group["test_time"]).to_numpy()
        maps = {"diagonal": (on_diagonal, permuted[:, on_diagonal])}
        if self._has_matrix:
            maps["matrix"] = np.ones(len(group), bool), permuted.reshape(-1, n_times, n_times)
        found = []
        for kind, (is_tested, values) in maps.items():
            p_of_cells = np.where(is_tested, 1.0, np.nan)
            for mask, uncorrected in clusters(values):
                rows, p = np.flatnonzero(is_tested)[mask.ravel()], min(1.0, len(maps) * uncorrected)
                p_of_cells[rows], inside = p, group.iloc[rows]
                if p <= ALPHA:
                    train, test = ([inside[name].min(), inside[name].max()] for name in ("train_time", "test_time"))
                    found.append(TimeCluster(kind=kind, train_times=train, test_times=test, n_cells=len(rows), p=p))
            group = group.assign(**{f"p_{kind}": p_of_cells})
        return found, group

    def _described(self, diagonal: np.ndarray, found: list[TimeCluster], first_clear: float | None) -> TimeScan:
        info, peak = self._setup.cohort.first.info, int(diagonal.argmax())
        window = self._n_times / info.layout.sfreq
        # A cluster's edge proves nothing. A window that beats chance by itself does, for the time at which it ends.
        onset = None if first_clear is None or info.task.continuous else round(first_clear + window / 2, 6)
        infos = [trials.info for trials in self._setup.cohort.values()]
        infos = list({info.recorded.sfreq: info for info in infos}.values())
        at = self._times[0] + window / 2 if onset is None else onset
        looking_ahead = list(dict.fromkeys(name for info in infos for name in steps_that_look_ahead(info, at)))
        before, after = np.max([smear(info) for info in infos], axis=0).tolist()
        return TimeScan(
            window=window,
            stride=self._step / info.layout.sfreq,
            times=self._times.tolist(),
            has_matrix=self._has_matrix,
            peak_time=float(self._times[peak]),
            peak_score=float(diagonal[peak]),
            clusters=found,
            smear_before=before,
            smear_after=after,
            steps_not_causal=looking_ahead,
            onset=None if looking_ahead else onset,
        )
