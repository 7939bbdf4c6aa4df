"""The sections on explanations, and how far to trust them."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from eegbench.errors import listing
from eegbench.report.explaining.context import Explained, channel_means
from eegbench.report.explaining.inside import inside_items
from eegbench.report.explaining.maps import map_items
from eegbench.report.explaining.relevance import relevance_items, time_label
from eegbench.report.figures import relevance, scalp
from eegbench.report.page import Finding, Item, Listing, Plot, Section
from eegbench.results.run_folder import RunFolder

MEANINGLESS = "Decoders at chance: this explanation is meaningless"


def explanation_sections(run: RunFolder) -> list[Section]:
    """All sections on explanations. If every decoder is at chance, each figure is stamped as meaningless."""
    explained = Explained(run)
    if explained.table("spectral_relevance") is None:
        return []
    sections = [
        Section("What the decoders use", [*_at_chance(explained), *relevance_items(explained)]),
        Section("Inside the network", list(inside_items(explained))),
        Section("Maps in time and space", [*map_items(explained), *registered_items(explained)]),
        Section("How far to trust the explanation", list(_trust(explained))),
    ]
    stamp = stamp_of(explained)
    for section in sections:
        section.items = [item._replace(stamp=stamp) if isinstance(item, Plot) else item for item in section.items]
    return sections


def stamp_of(explained: Explained) -> str:
    """What each figure of an explanation must say wherever it goes: that it is meaningless, or not everyone's."""
    if explained.all_at_chance:
        return MEANINGLESS
    return f"{explained.share_shown} beat chance" if explained.share_shown else ""


def explanation_findings(run: RunFolder) -> list[Finding]:
    """Where relevance is highest and in whom, or a warning that the explanations mean nothing."""
    explained = Explained(run)
    spectral, spatial = explained.table("spectral_relevance"), explained.over_channels("spatial_relevance")
    if spectral is None or spatial is None:
        return []
    if explained.all_at_chance:
        return _at_chance(explained)
    frequency = spectral.groupby("frequency")["relevance"].mean().idxmax()
    channels = spatial.groupby("channel")["relevance"].mean().nlargest(3).index
    whose = "" if run.record.same_channels else f" in subject {explained.best}"
    text = f"Relevance is highest around {frequency:.3g} Hz, and at {', '.join(channels)}{whose}."
    n_subjects = len(explained.result.meaningful)
    if n_subjects == 1:
        return [Finding("note", text)]
    in_band = _among(_sharing(spectral, "frequency", [frequency]), n_subjects)
    at_channels = _among(_sharing(spatial, "channel", list(channels)), n_subjects)
    if not run.record.same_channels:
        text += f" The frequency holds in {in_band}"
    elif in_band == at_channels:
        text += f" Each holds in {in_band}"
    else:
        text += f" The frequency holds in {in_band}, and the channels in {at_channels}"
    n_lost = n_subjects - len(explained.subjects)
    text += f"; {n_lost} {'was' if n_lost == 1 else 'were'} not shown to beat chance." if n_lost else "."
    return [Finding("note", text)]


def _sharing(table: pd.DataFrame, along: str, peaks: Sequence[float | str]) -> list[str]:
    """The subjects whose relevance at one of the group's peaks is at least half of their highest."""
    wide = table.pivot_table("relevance", "subject", along, sort=False)
    at_peaks = wide[list(peaks)].max(axis=1)
    return list(wide.index[(at_peaks > 0) & (at_peaks >= wide.max(axis=1) / 2)])


def _among(subjects: Sequence[str], n_all: int) -> str:
    """Such as `2 of 5 subjects (1, 4)`. They are named where they are few."""
    if len(subjects) == n_all:
        return f"all {n_all} subjects"
    if len(subjects) == 1:
        return f"subject {subjects[0]} alone, of {n_all}"
    return f"{len(subjects)} of {n_all} subjects" + (f" ({listing(subjects)})" if 0 < len(subjects) <= 4 else "")


def _at_chance(explained: Explained) -> list[Finding]:
    meaningful = explained.result.meaningful
    lost = [subject for subject, yes in meaningful.items() if not yes]
    if len(lost) == len(meaningful):
        return [Finding("warning", "No decoder was shown to beat chance, so these explanations are meaningless.")]
    text = f"Not shown to beat chance, and so left out of the figures but not of the tests: subject {listing(lost)}."
    return [Finding("note", text)] if lost else []


def registered_items(explained: Explained) -> Iterator[Item]:
    """Figures for the tables of a method that has no report code of its own. The columns decide the kind of figure."""
    for name, caption in explained.result.captions.items():
        if (table := explained.table(name)) is None:
            continue
        table = table if "target" in table else table.assign(target="all")
        axes = {"channel", "frequency", "time"} & set(table) if "relevance" in table else set()
        if axes == {"channel"}:
            means, is_signed = channel_means(table, "target"), bool((table["relevance"] < 0).any())
            yield Plot(name, caption, partial(scalp.channel_maps, means, explained.run.layout, "Relevance", is_signed))
        elif axes == {"channel", "time"}:
            by_target = table.groupby("target", sort=False)
            maps = {str(key): rows.pivot_table("relevance", "channel", "time", sort=False) for key, rows in by_target}
            yield Plot(name, caption, partial(relevance.channel_time_maps, maps, "Relevance"))
        elif len(axes) == 1:
            label = "Frequency (Hz)" if "frequency" in axes else time_label(explained)
            yield Plot(name, caption, partial(relevance.profiles, table, axes.pop(), label, "Relevance"))
        else:
            yield Listing(name, caption, table, folded=True)


def _trust(explained: Explained) -> Iterator[Item]:
    rows = []
    if (table := explained.table("agreement")) is not None:
        for (name, across), value in table.groupby(["table", "across"])["correlation"].mean().items():
            rows.append((f"{name} agrees across {across}", value, "correlation; near 1 is stable"))
    if (table := explained.table("group/randomisation")) is not None:
        for method, name, value in table[["method", "table", "correlation"]].to_numpy():
            rows.append((f"{name} ({method}) resembles an untrained network's", value, "correlation; near 0 is good"))
    if (table := explained.table("group/deletion")) is not None:
        for row in table.itertuples():
            reading = f"against {row.random:.3f} for as many at random; more is good"
            rows.append((f"loss without the top tenth by {row.feature}", row.top, reading))
    if (table := explained.run.table("explain/deeplift_convergence")) is not None:
        rows.append(("DeepLIFT's largest convergence error", table["error"].max(), "must be under 0.001"))
    if rows:
        yield Listing("trust", "Checks on the explanation.", pd.DataFrame(rows, columns=["check", "value", "reading"]))
    agreement = explained.table("agreement")
    for across, mend in (("folds", "a split with several"), ("seeds", "strategy.repeats=3")):
        if agreement is None or across not in set(agreement["across"]):
            yield f"Agreement across {across} needs {mend}."
