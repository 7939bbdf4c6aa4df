"""Which frequencies, places and moments the decoders use."""

from collections.abc import Iterator
from functools import partial

from eegbench.explain.summary import merged
from eegbench.report.explaining.context import Explained, channel_means
from eegbench.report.figures import relevance, scalp
from eegbench.report.page import Item, Listing, Plot


def _loss_label(explained: Explained) -> str:
    return "Fall in r" if explained.run.record.continuous else "Fall in P(true class)"


def _is_from_kernels(explained: Explained) -> bool:
    """Removal's tables get another name where the kernels' have taken their place."""
    return (explained.run.path / "explain/removal_spectral_relevance.csv").exists()


def relevance_label(explained: Explained) -> str:
    """The label of an axis that shows relevance."""
    return "Relevance" if _is_from_kernels(explained) else _loss_label(explained)


def relevance_items(explained: Explained) -> Iterator[Item]:
    """Relevance by frequency, channel, time and band, and the groups of subjects."""
    run, options, loss, label = explained.run, explained.options, _loss_label(explained), relevance_label(explained)
    if _is_from_kernels(explained):
        yield f"Relevance here comes from the network's kernels, by {options.attribution.replace('_', ' ')}."
    else:
        yield (
            "Each part of the signal in turn is replaced by the same part of another test trial; its relevance is what "
            "the decoder then loses. A channel is taken out with all that it records, also from its neighbours. "
            "A value below zero is a rise: the decoder did better without that part. Rises show how large luck is."
        )
    if (table := explained.table("spectral_relevance")) is not None:
        draw = partial(relevance.profiles, merged(table, options), "frequency", "Frequency (Hz)", label)
        yield Plot(
            "spectral_relevance",
            f"Peaks mark the frequencies that the decoder needs. Thin lines are subjects. {explained.averaged}",
            draw,
        )
    if (table := explained.over_channels("spatial_relevance")) is not None:
        draw = partial(scalp.channel_maps, channel_means(table, "target"), run.layout, label)
        yield Plot(
            "spatial_relevance", f"Higher values mark the channels that the decoder needs. {explained.whose}", draw
        )
    if (table := explained.table("temporal_relevance")) is not None:
        draw = partial(relevance.profiles, merged(table, options), "time", time_label(explained), loss)
        caption = f"What the decoder loses without each tenth of its window. {explained.averaged}"
        yield Plot("temporal_relevance", caption, draw)
    table = explained.table("band_relevance")
    if table is not None and options.bands:
        draw = partial(
            relevance.bars_with_subjects,
            merged(table, options),
            "band",
            "relevance",
            explained.band_names,
            "Band",
            label,
        )
        yield Plot("band_relevance", "The relevance of each band. Bars are means, and dots are subjects.", draw)
    for name, caption in (
        ("band_relevance", "Relevance by band."),
        ("region_relevance", "Loss without each scalp region."),
    ):
        if (table := explained.table(f"group/{name}")) is not None:
            wide = table.pivot_table("relevance", "target", name.partition("_")[0], sort=False).reset_index()
            yield Listing(name, caption, wide, folded=True)
    if (table := explained.over_channels("band_power")) is not None:
        maps = channel_means(table.assign(panel=table["target"] + "\n" + table["band"]), "panel", "change")
        used = run.layout.take([row for row, name in enumerate(run.layout.names) if name in set(table["channel"])])
        draw = partial(scalp.channel_maps, maps, used, "Change in log power", True, table["band"].nunique())
        caption = (
            "How the power under each electrode goes with the decoder's output for each class or target: blue where it "
            f"falls, red where it rises. Only the electrodes that the decoder reads are drawn. {explained.whose}"
        )
        yield Plot("band_power", caption, draw)
    yield from _groups(explained, label)


def time_label(explained: Explained) -> str:
    """The label of an axis of time within the window."""
    whole = explained.run.config["sampling"]["name"] == "trialwise"
    return "Time from the event (s)" if whole else "Time from the window's end (s)"


def _groups(explained: Explained, label: str) -> Iterator[Item]:
    yield from explained.result.notes
    members, bands = explained.table("groups"), explained.table("band_relevance")
    by_band = explained.over_channels("band_spatial_relevance")
    if members is not None and bands is not None:
        members = members.assign(name=members["group"].map(lambda group: f"Group {group}" if group else "No group"))
        listed = "; ".join(
            f"{name}: {', '.join(group_rows['subject'])}" for name, group_rows in members.groupby("name")
        )
        table = bands.merge(members).groupby(["name", "subject", "band"], as_index=False)["relevance"].mean()
        draw = partial(
            relevance.bars_with_subjects,
            table.assign(target=table["name"]),
            "band",
            "relevance",
            explained.band_names,
            "Band",
            label,
        )
        yield Plot("groups", f"Subjects grouped by the bands that their decoders use (HDBSCAN). {listed}.", draw)
        if by_band is not None:
            by_band = by_band.merge(members[members["group"] > 0]).sort_values("group", kind="stable")
            by_band = by_band.assign(band=by_band["name"] + ", " + by_band["band"])
    if by_band is not None and len(by_band):
        maps, columns = channel_means(by_band, "band"), len(explained.band_names)
        draw = partial(scalp.channel_maps, maps, explained.run.layout, "Absolute weight (peak = 1)", columns=columns)
        yield Plot(
            "band_spatial_relevance", "The mean absolute spatial filter of the kernels that overlap each band.", draw
        )
