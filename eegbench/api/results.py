"""A finished run or sweep, as an object."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from eegbench.data.channels import scalp_info
from eegbench.data.ids import same_id
from eegbench.errors import UserError, listing, suggest
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import read_summary_json
from eegbench.tables import read_csv

if TYPE_CHECKING:
    from eegbench.decoder.standalone import StandaloneDecoder


@dataclass(frozen=True)
class Picture:
    """A figure of a report. A notebook shows it; `png` and `pdf` are its files."""

    png: Path
    pdf: Path

    def _repr_png_(self) -> bytes:
        return self.png.read_bytes()


def _pictures(folder: Path) -> dict[str, Picture]:
    return {path.stem: Picture(path, path.with_suffix(".pdf")) for path in sorted(folder.glob("figures/*.png"))}


class Run(RunFolder):
    """A finished run. `eegbench.run` and `eegbench.load_run` give one.

    Attributes
    ----------
    path : Path
        Its folder.
    scores, predictions : DataFrame
        `scores.csv` and `predictions.parquet`. `table(name)` gives any other CSV file, such as "audit".
    summary, config : dict
        `summary.json` and `config.yaml`.
    headline : (str, float)
        The main metric, and its mean over subjects.
    verdict : str
        "supported", "confounded" or "unproven". `reasons` says why.
    explanations : dict of DataFrame
        The tables of `explain/`, by name.
    figures : dict of Picture
        The report's figures, by name.
    decoders : DataFrame
        The `subject`, `fold` and `path` of each saved decoder.
    scan_time, scan_channels, chosen_channels, searchlight, scan_conditions : DataFrame or None
        The tables of the run's scan, and None for those of the other scans.
    """

    @cached_property
    def predictions(self) -> pd.DataFrame:
        return pd.read_parquet(self.path / "predictions.parquet")

    @cached_property
    def explanations(self) -> dict[str, pd.DataFrame]:
        return {path.stem: read_csv(path) for path in sorted(self.path.glob("explain/*.csv"))}

    @cached_property
    def scan_time(self) -> pd.DataFrame | None:
        return self.table("scan_time")

    @cached_property
    def scan_channels(self) -> pd.DataFrame | None:
        return self.table("scan_channels")

    @cached_property
    def chosen_channels(self) -> pd.DataFrame | None:
        return self.table("chosen_channels")

    @cached_property
    def searchlight(self) -> pd.DataFrame | None:
        return self.table("searchlight")

    @cached_property
    def scan_conditions(self) -> pd.DataFrame | None:
        return self.table("scan_conditions")

    @property
    def figures(self) -> dict[str, Picture]:
        return _pictures(self.path)

    @cached_property
    def decoders(self) -> pd.DataFrame:
        from eegbench.decoder.index import read_index  # its package loads torch

        index = read_index(self.path)
        return index.assign(path=[self.path / path for path in index["path"]])

    def decoder(
        self, subject: str | int | None = None, fold: str | int | None = None, trust: str | Sequence[str] = ()
    ) -> "StandaloneDecoder":
        """Load a saved decoder.

        Parameters
        ----------
        subject : str or int, optional
            Needed if the run has several.
        fold : int or "all", optional
            By default the decoder that trained on all trials (`strategy.final`), or else the first fold's.
        trust : str or sequence of str
            As for `eegbench.load_decoder`.

        Returns
        -------
        StandaloneDecoder
        """
        from eegbench.decoder.index import decoder_file
        from eegbench.decoder.standalone import load_decoder

        path = decoder_file(self.path, None if subject is None else str(subject))
        if fold is not None:
            index = self.decoders
            of_subject = index[index["subject"] == index["subject"][index["path"] == path].iloc[0]]
            chosen = of_subject[of_subject["fold"].astype(str) == str(fold)]
            if chosen.empty:
                raise UserError(f"There is no decoder of fold {fold}. {suggest(fold, of_subject['fold'].unique())}")
            path = chosen["path"].iloc[0]
        return load_decoder(path, trust)

    def _relevance(self, kind: str, by: str, subject: str | int | None, target: str | None) -> pd.Series:
        table = self.explanations.get(f"{kind}_relevance")
        if table is None:
            raise UserError(f"This run has no {kind} relevance. Its explanations are: {listing(self.explanations)}.")
        for column, wanted in (("subject", subject), ("target", target)):
            if wanted is not None:
                chosen = table[column].map(lambda name, wanted=wanted: same_id(str(name), str(wanted)))
                if not chosen.any():
                    raise UserError(f"There is no {column} {wanted}. {suggest(wanted, table[column].unique())}")
                table = table[chosen]
        return table.groupby(by, sort=False)["relevance"].mean()

    def spatial_relevance(self, subject: str | int | None = None, target: str | None = None) -> Any:
        """The relevance of each channel, for MNE's scalp maps.

        Parameters
        ----------
        subject, target : optional
            One subject, and one class or continuous target. By default, the mean over all.

        Returns
        -------
        mne.EvokedArray
            With data of shape (channels, 1). Draw it with `mne.viz.plot_topomap(evoked.data[:, 0], evoked.info)`.
        """
        values = self._relevance("spatial", "channel", subject, target)
        channels = [channel for channel in self.layout.channels if channel.name in values]
        names = [channel.name for channel in channels]
        placed = all(channel.position for channel in channels)
        info = scalp_info(channels, self.layout.sfreq) if placed else mne.create_info(names, self.layout.sfreq, "misc")
        return mne.EvokedArray(values[names].to_numpy()[:, None], info, comment="relevance", verbose="error")

    def spectral_relevance(self, subject: str | int | None = None, target: str | None = None) -> pd.Series:
        """The relevance of each frequency.

        Parameters
        ----------
        subject, target : optional
            One subject, and one class or continuous target. By default, the mean over all.

        Returns
        -------
        Series
            Indexed by the frequency in Hz.
        """
        return self._relevance("spectral", "frequency", subject, target).sort_index()

    def __repr__(self) -> str:
        metric, value = self.headline
        return f"<Run: {self.title}; {metric} {value:.3f}; {self.verdict}>"

    def _repr_html_(self) -> str:
        metric, value = self.headline
        chance_test, baseline = self.record.chance_test, self.record.baseline
        facts = {
            metric.replace("_", " "): value,
            "chance": chance_test.chance if chance_test else None,
            "plain baseline": baseline.score if baseline else None,
        }
        numbers = ", ".join(f"{name} {number:.3f}" for name, number in facts.items() if number is not None)
        reasons = "".join(f"<li>{escape(reason)}</li>" for reason in self.reasons)
        return (
            f"<div><b>{escape(self.title)}</b><p>{escape(numbers)}</p><p>Verdict: <b>{escape(self.verdict)}</b></p>"
            f"<ul>{reasons}</ul><p>Report: <code>{escape(str(self.path / 'report.html'))}</code></p></div>"
        )


@dataclass(frozen=True)
class Sweep:
    """Several runs with their comparison.

    Attributes
    ----------
    path : Path
        Its folder.
    runs : list of Run
    scores, stats : DataFrame
        All the runs' scores with a column `condition`, and the tests between the conditions.
    figures : dict of Picture
    """

    path: Path

    @cached_property
    def summary(self) -> dict[str, Any]:
        return read_summary_json(self.path)

    @cached_property
    def runs(self) -> list[Run]:
        return [Run((self.path / name).resolve()) for name in self.summary["runs"]]

    @cached_property
    def scores(self) -> pd.DataFrame:
        return read_csv(self.path / "conditions.csv")

    @cached_property
    def stats(self) -> pd.DataFrame:
        return read_csv(self.path / "stats.csv")

    @property
    def figures(self) -> dict[str, Picture]:
        return _pictures(self.path)

    def _repr_html_(self) -> str:
        # The sweep's verdicts allow for its number of tries. Older folders have only the runs' own.
        corrected = list(self.summary.get("verdicts", {}).values())
        verdicts = corrected if len(corrected) == len(self.runs) else [run.verdict for run in self.runs]
        rows = [
            (run.title, run.headline[0], np.round(run.headline[1], 3), verdict)
            for run, verdict in zip(self.runs, verdicts, strict=True)
        ]
        return str(pd.DataFrame(rows, columns=["run", "metric", "value", "verdict"]).to_html())


def load_run(folder: str | Path) -> Run | Sweep:
    """Open the folder of a finished run, of this release or an earlier one.

    Parameters
    ----------
    folder : str or Path

    Returns
    -------
    Run
        Or a `Sweep`, for the folder of a sweep or a comparison.

    Examples
    --------
    >>> import eegbench
    >>> _ = eegbench.run(["model=riemann_lr", "dataset.n_subjects=2", "figures=false", "out=first"], verbose=False)
    >>> eegbench.load_run("first").headline[0]
    'accuracy'
    """
    run = Run(Path(folder).expanduser().resolve())
    return Sweep(run.path) if "runs" in read_summary_json(run.path) else run
