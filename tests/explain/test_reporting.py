import numpy as np
import pandas as pd
import pytest

from eegbench.report.answers import answers
from eegbench.report.explaining.sections import explanation_findings, explanation_sections
from eegbench.report.page import Plot
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import read_summary, write_summary


@pytest.fixture
def folder(train):
    return train("model=riemann_lr", "explain=default", "dataset.n_subjects=3", "dataset.effect=0")


def plots_of(folder):
    run = RunFolder(folder)
    items = [item for section in explanation_sections(run) for item in section.items] + list(answers(run)[1].plots)
    return {item.name: item for item in items if isinstance(item, Plot)}


def test_each_plot_of_falls_shows_the_rises(folder):
    plots = plots_of(folder)
    for name in ("spectral_relevance", "temporal_relevance", "overview_spectrum"):
        assert any(np.min(line.get_ydata(), initial=0) < 0 for line in plots[name].draw().axes[0].lines), name
    for name in ("spatial_relevance", "overview_map"):
        assert plots[name].draw().axes[0].images[0].get_clim()[0] < 0, name
    assert pd.read_csv(folder / "explain/spectral_relevance.csv")["relevance"].min() == 0


def plant(folder, peaks):
    """`peaks` has a frequency, and the height at it and at C3, for each subject who beats chance."""
    record = read_summary(folder)
    meaningful = {subject: subject in peaks for subject in record.explain.meaningful}
    explain = record.explain.model_copy(update={"meaningful": meaningful})
    write_summary(record.model_copy(update={"explain": explain}), folder)
    for name, along in (("spectral", "frequency"), ("spatial", "channel")):
        table = RunFolder(folder).table(f"explain/{name}_relevance").assign(drop=0.0)
        for subject, (frequency, height) in peaks.items():
            table.loc[(table["subject"] == subject) & table[along].isin([frequency, "C3"]), "drop"] = height
        table = table.assign(relevance=table["drop"], meaningful=table["subject"].map(meaningful))
        table.to_csv(folder / f"explain/{name}_relevance.csv", index=False)
    return explanation_findings(RunFolder(folder))[0].text


def test_the_peak_is_told_with_those_in_whom_it_holds(folder):
    text = plant(folder, {"1": (11, 0.3)})
    assert "around 11 Hz" in text and "Each holds in subject 1 alone, of 3; 2 were not shown to beat chance" in text
    plots = plots_of(folder)
    assert {plot.stamp for plot in plots.values()} == {"Only subject 1 of 3 beat chance"}
    text = plant(folder, {"1": (21, 0.02), "2": (11, 0.3), "3": (21, 0.02)})
    assert "The frequency holds in subject 2 alone, of 3, and the channels in all 3 subjects." in text
    assert not plots_of(folder)["spectral_relevance"].stamp
