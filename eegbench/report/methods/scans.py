"""The scan of time, channels or conditions, in words."""

from collections.abc import Iterator

from eegbench.report.methods.phrasing import Keys, joined, said
from eegbench.report.methods.references import citing
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import ChannelScan, ConditionScan, TimeScan

_AS_THEY_CAME_OUT = ("name", "window", "stride", "generalise", "sizes", "keep", "searchlight", "neighbours", "by")
_FOLDS = {"by_run": "each run was held out in turn", "kfold": "the trials were split into five folds"}


def scan(run: RunFolder, options: Keys) -> Iterator[str]:
    """The summary has the values that the config leaves to the trials."""
    result, continuous = run.record.scan, run.record.continuous
    options.pass_over(*_AS_THEY_CAME_OUT, "max_lag")
    if result is None or result.skipped:
        return
    is_tested = not result.obstacles
    if result.time:
        yield from _of_time(result.time, options, continuous, is_tested)
    if result.channels:
        yield from _of_channels(result.channels, is_tested)
    if result.conditions:
        yield from _of_conditions(run, result.conditions, is_tested)
    if is_tested:
        how = "circular shifts of the targets" if continuous else "permutations of the test labels within runs"
        yield (
            f"The scan's tests against chance were one-sided, and used the same {result.n_permutations} {how} at all "
            "its points, allowing for the dependence between folds."
        )


def _of_time(time: TimeScan, options: Keys, continuous: bool, is_tested: bool) -> Iterator[str]:
    windows = f"{len(time.times)} windows of {time.window:.6g} s, {time.stride:.6g} s apart"
    if continuous:
        where = options.fill("centred up to {max_lag} s before and after the movement that they predicted")
    else:
        where = f"centred from {said(time.times[0])} to {said(time.times[-1])} s after the event"
    tested = citing("every window, for temporal generalisation [@king2014]") if time.has_matrix else "its own window"
    yield f"The decoder was trained again, on the same folds, in {windows}, {where}. Each was tested in {tested}."
    yield (
        f"The filters left 95% of their absolute impulse response between {said(time.smear_before)} s before and "
        f"{said(time.smear_after)} s after a pulse."
    )
    if is_tested:
        doubled = (
            " Its p values were doubled for the two tests of the diagonal and the matrix." if time.has_matrix else ""
        )
        yield citing(
            "Clusters of neighbouring windows with z > 1.645 were tested by their sum of z, with the cluster "
            f"permutation test [@maris2007] of MNE-Python.{doubled}"
        )
    if time.onset is not None:
        yield citing(
            "The latest onset was taken as the end of the first window that beat chance after correction by the "
            "maximum over permutations [@westfall1993]."
        )


def _of_channels(channels: ChannelScan, is_tested: bool) -> Iterator[str]:
    yield (
        f"The decoder was trained again on sets of {said(channels.curve.sizes[:-1])} channels, which each fold chose "
        "by forward selection on its training trials. At each turn the chosen channels were regressed out of the "
        "others. The next was the one whose residual band power, correlations with the chosen ones and slow amplitudes "
        "went best with the labels; the same evidence before the regression counted half."
    )
    if channels.group_curve:
        yield "One set for the group was chosen likewise in each fold, from all subjects' training trials."
    if channels.has_average_reference:
        yield "Each set was referenced to its own mean."
    if (size := channels.n_in_searchlight) > 0:
        yield f"A searchlight scored each channel {f'with its {size - 1} nearest neighbours' if size > 1 else 'alone'}."
    if is_tested:
        yield citing(
            f"A set counted as enough if it beat chance and kept {said(100 * channels.keep)}% of the lead that all "
            "channels had over chance. Tests were corrected by the maximum over permutations [@westfall1993]."
        )


def _of_conditions(run: RunFolder, conditions: ConditionScan, is_tested: bool) -> Iterator[str]:
    by, name = conditions.by, conditions.split["name"]
    folds = "the same folds served all cells" if name == run.config["split"]["name"] else _FOLDS[name]
    sizes = joined(map(str, sorted(set(conditions.n_train.values()))), "or")
    drawn = "the earliest ones" if run.record.continuous else "drawn at random within each class"
    yield (
        f"A decoder was trained in each {by} ({said(conditions.names)}) and tested in each; {folds}. All cells of a "
        f"subject had the same number of training trials ({sizes}), {drawn}."
    )
    tests = run.table("scan_conditions_tests")
    if is_tested and tests is not None:
        ways = {
            "wilcoxon": "Wilcoxon's signed-rank test over subjects [@wilcoxon1945]",
            "swapped trials": "swapping the two decoders' predictions at random, by trial or block",
        }
        how = joined((ways[method] for method in tests["method"].dropna().unique()), "or")
        yield citing(
            f"Each transfer was compared with training in the tested {by}, on the same test trials, by {how}. "
            "These tests, and those against chance, were each corrected for the false discovery rate [@benjamini1995]."
        )
