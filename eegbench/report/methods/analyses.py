"""The paragraphs on what followed the training: scores and tests, the audit, explanations and the replay."""

from collections.abc import Iterator, Mapping

import pandas as pd

from eegbench.audit.chance_tests import N_PERMUTATIONS
from eegbench.audit.reasons import metric_name
from eegbench.live.options import USUAL_DWELL, USUAL_THRESHOLD
from eegbench.report.methods.phrasing import Keys, Phrases, joined, said, sentence
from eegbench.report.methods.references import citing
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import LiveResult
from eegbench.stats.metrics import PEARSON_R

_DEPENDENCE = "Where a trial trained the decoders of other folds, the null distribution was widened to allow for that."
_CHANCE_TESTS = {
    "permuted trials": f"permuting the test labels within runs {N_PERMUTATIONS:,} times, with the predictions fixed. "
    + _DEPENDENCE,
    "permuted blocks": f"permuting the labels of whole blocks {N_PERMUTATIONS:,} times, with the predictions fixed. "
    + _DEPENDENCE,
    "shifted targets": f"shifting the targets circularly in time, which keeps their autocorrelation. {_DEPENDENCE}",
    "shuffles": "comparing it with the scores of the studies on shuffled labels.",
}
_OF_A_SUBJECT = {
    "binomial": "a binomial test",
    "permuted trials": "permuting the trials' labels",
    "permuted blocks": "permuting the blocks' labels",
    "shifted targets": "shifting the targets",
    "shuffles": "the studies on shuffled labels",
}
# By the column `test` of stats.csv.
TESTS = {
    "wilcoxon": "Wilcoxon's signed-rank test for paired scores [@wilcoxon1945]",
    "friedman": "Friedman's test across three or more paired scores [@friedman1937]",
    "mann_whitney": "the Mann-Whitney test for unpaired scores [@mann1947]",
    "paired_t": "the paired t-test",
    "permutation_t": "a permutation t-test",
    "tfce": "threshold-free cluster enhancement [@smith2009]",
}
_BASELINES = {
    "riemann_lr": "logistic regression on tangent-space covariances [@barachant2013]",
    "ridge": "ridge regression on lagged means and log amplitudes",
    "slow_lda": "shrinkage LDA on binned amplitudes [@blankertz2011]",
}
_SIGNALS = {"slow": "slow potentials", "rhythms": "rhythms"}
CONTROLS = {
    "eyes": "eye activity",
    "muscle": "muscle activity at the rim of the cap",
    "source": "components whose field or spectrum no brain source could make",
    "line": "components with a narrow spectral line",
    "crosstalk": "jumps of the signal at the event",
    "motion": "copies of motion, EMG or ECG channels in the signal",
    "precue": "the signal before the cue",
    "order": "the trials' order in time",
    "time": "the targets' trends, cycles and mean trajectories",
    "leak": "signal that the filters spread into the window from outside it",
    "duplicate": "copies of test trials among the training trials",
}
EXPLANATIONS = {
    "removal": "the fall in performance when a band, a channel or an interval was replaced by that of another test "
    "trial",
    "sensitivity": "the absolute gradient at each temporal kernel's output [@borra2020]",
    "kernel_relevance": "the relevance of the kernels' pass bands and spatial filters [@borra2023], by {attribution}",
    "patterns": "the spatial and spectral patterns of up to {n_branches} branches [@haufe2014;@petrosyan2021]",
    "band_power": "the pattern of local band power that went with each output [@haufe2014]",
    "deeplift": "DeepLIFT [@shrikumar2017], as Captum computes it [@kokhlikyan2020]",
    "saliency": "saliency maps [@simonyan2013]",
    "integrated_gradients": "integrated gradients, as Captum computes them [@kokhlikyan2020]",
    "occlusion": "the change of the confusion matrix when an interval was set to zero [@fraternali2026]",
    "mask": "a sliding mask [@ieracitano2020] that covered the shares {mask_size} of the channels and of the window, "
    "with strides of {mask_stride}, and {n_clusters} k-means clusters of its map",
    "ersp": "event-related spectral perturbations, from Morlet wavelets",
}
_EXPLAINING: Phrases = {
    "max_windows": "Up to {} test windows of each fit were used.",
    "relevance": {"removal": "", "kernels": "Spectral and spatial relevance were taken from the kernels."},
    "bands": "The bands, in Hz, were {:named spans}.",
    "intervals": "The intervals, in seconds, were {:named spans}.",
    "baseline": "The baseline was {:span} s.",
    "merge_targets": "These targets were averaged: {}.",
}
_ACTIVATING: Phrases = {
    "window": "The probabilities were averaged over {} s.",
    "refractory": "The refractory period was {} s.",
    "idle_class": "The class {} gave no command.",
    "rest_events": "Rest was the time under the events {}.",
}
_SPELLED = {
    "python": "Python",
    "torch": "PyTorch",
    "numpy": "NumPy",
    "scipy": "SciPy",
    "mne": "MNE-Python",
    "moabb": "MOABB",
    "pyriemann": "pyRiemann",
    "captum": "Captum",
}


def tests_over_subjects(tests: pd.DataFrame | None) -> str:
    """The tests that stats.csv holds, and their correction."""
    if tests is None or not (tests["n"] > 1).any():
        return ""
    used = [citing(TESTS[name]) if name in TESTS else said(name) for name in sorted(set(tests["test"]), reverse=True)]
    return sentence("Tests over subjects counted each subject once, and used", used) + citing(
        " Tests of a difference were two-sided, and the false discovery rate was controlled within each family of "
        "tests [@benjamini1995]."
    )


def statistics(run: RunFolder, stats: Keys, baseline: Keys) -> Iterator[str]:
    """The score, the tests against chance, and the baseline."""
    record, metric = (
        run.record,
        "Pearson's r" if run.headline[0] == PEARSON_R else f"the {said(metric_name(run.headline[0]))}",
    )
    pooled = record.headline is not None and not record.continuous
    over = "counted over all test trials of a subject" if pooled else "averaged within each subject"
    yield f"The main score was {metric}, {over} and then averaged over subjects."
    stats.pass_over("family", "all_pairs", "shuffle_targets")  # a comparison states its families
    if not stats["enabled"]:
        stats.pass_over("shuffles")
        yield "No statistical test was made."
    elif stats["shuffles"]:
        how = {"shift": "circularly shifted targets", "windows": "shuffled training targets [@borra2023]"}
        what = how.get(stats["shuffle_targets"], "shuffled targets") if record.continuous else "permuted labels"
        yield stats.fill(f"The whole study was trained and tested {{shuffles}} more times on {what}.")
    if (test := record.chance_test) and test.p is None:
        yield "The design allowed no valid test of the group against chance."
    elif test:
        how_tested = _CHANCE_TESTS.get(test.method, f"{said(test.method)}.")
        yield f"The group's mean was tested against chance, one-sided at the level 0.05, by {how_tested}"
    if (chance := run.table("chance")) is not None and "method" in chance:
        ways = [words for method, words in _OF_A_SUBJECT.items() if method in set(chance["method"])]
        yield f"Each subject was also tested alone, by {joined(ways, 'or')}." if ways else ""
    if record.verdict and record.verdict.prevalence:
        yield citing(
            "The share of people who show the effect was estimated from these tests with an exact interval, after "
            "earlier work on prevalence [@ince2021]."
        )
    yield tests_over_subjects(run.table("stats"))
    yield from _baseline(run, baseline)


def _baseline(run: RunFolder, baseline: Keys) -> Iterator[str]:
    result = run.record.baseline
    if not baseline["enabled"] or not result or result.skipped:
        yield "No baseline decoder was fitted."
    elif not result.is_the_decoder:
        yield f"The baseline was {citing(_BASELINES.get(result.model, 'a plain decoder'))}, on the same splits."
    for reader in result.other_readers if result else ():
        if not reader.skipped:
            model = citing(_BASELINES.get(reader.model, "a plain decoder"))
            yield f"As a further baseline, {_SIGNALS[reader.signal]} were decoded by {model}."


def _controls(names: Mapping[str, object]) -> list[str]:
    return [CONTROLS.get(name, said(name)) for name in names]


def audit(run: RunFolder, options: Keys) -> Iterator[str]:
    """The confounds that were looked for, and those that could not be."""
    result = run.record.audit
    ran = {name: control for name, control in result.controls.items() if not control.skipped}
    options.pass_over("permutations")
    if not options["enabled"] or not result.controls:
        yield "No audit of confounds was made."
        return
    yield sentence("An audit asked whether the result rested on", _controls(ran))
    if any(control.p is not None for control in ran.values()):
        yield options.fill(
            "Where a confound has a signal of its own, simple readers tried to tell the labels from it on the same "
            "splits, and were tested against {permutations} permutations with Bonferroni's correction."
        )
    if any(control.decoder_without is not None for control in ran.values()):
        yield (
            "To see whether the decoder relied on such a signal, it was scored again with that signal replaced or "
            "held constant."
        )
    if result.brain:
        yield (
            "The spatial components that went with the labels in the training trials were classed by whether dipoles "
            "in a spherical head, or an artefact, explained their patterns and spectra better. Those that a brain "
            "could make then had to tell the test trials' labels by themselves."
        )
    skipped = {name: control for name, control in result.controls.items() if control.skipped}
    yield sentence("The audit could not test", _controls(skipped))


def explanations(run: RunFolder, explain: Keys) -> Iterator[str]:
    """The methods that ran, with their options."""
    explain.pass_over("enabled", "methods")
    if result := run.record.explain:
        methods = [explain.fill(EXPLANATIONS[name]) if name in EXPLANATIONS else said(name) for name in result.methods]
        yield sentence("The decoders were explained by", methods)
        yield from explain.phrases(_EXPLAINING)
        yield "Group figures leave out the subjects whose decoder was not shown to beat chance."
    explain.pass_over("attribution", "n_branches", "mask_size", "mask_stride", "n_clusters", *_EXPLAINING)


def replay(run: RunFolder, live: Keys) -> Iterator[str]:
    """The live evaluation."""
    result = run.record.live
    if result and not result.skipped:
        stride = result.stride or live["stride"]
        yield f"The test recordings were replayed to the decoder as a stream, with an output every {said(stride)} s."
        if run.record.steps_not_causal:
            yield "For this it was trained again with causal steps."
        if run.record.continuous:
            yield live.phrase("max_lag", "Its delay was searched for within {} s.")
        else:
            yield from _decision_rule(run, live, result)
            yield from live.phrases(_ACTIVATING)
        if result.detection_p is not None:
            yield live.fill(
                "A detection counted from {early} s before a movement's onset to {late} s after it, or after the "
                "trial's end if that was later."
            )
    live.pass_over("enabled", "stride", "max_lag", "early", "late", *_ACTIVATING)
    live.pass_over("threshold", "dwell", "false_activations", "early_risk", "folds")


def _decision_rule(run: RunFolder, live: Keys, result: LiveResult) -> Iterator[str]:
    """How the rule came about."""
    threshold, dwell = live["threshold"], live["dwell"]
    is_given = threshold is not None or dwell is not None
    fixed = f"above {said(threshold or USUAL_THRESHOLD)} for {said(USUAL_DWELL if dwell is None else dwell)} s"
    if is_given or result.rules_chosen == 0:
        yield f"A class was activated once its probability had stayed {fixed}."
    outputs = "the outputs for the subject's training trials, held out in up to {folds} inner folds"
    if run.record.strategy in ("loso", "pretrained"):
        if not is_given and not result.rules_chosen and result.timed_out == 1:
            yield "Each cued trial was decided at its end."
            return
        outputs = "the outputs for the subject's trials outside the test fold, without their labels"
    if is_given:
        return
    if result.rules_chosen != 0:
        yield live.fill(
            "A class was activated once its averaged probability had stayed above a threshold. The threshold, the "
            f"dwell and the averaging were chosen for {{false_activations}} false activations a minute, on {outputs}."
        )
    if result.rules_chosen is not None and 0 < result.rules_chosen < 1:
        yield f"Where those held too little rest, it had to stay {fixed}."
    if result.detection_p is None and (not live["early_risk"] or run.config["strategy"].get("adapt") == "supervised"):
        yield "Each cued trial was decided at its end."
    elif result.detection_p is None:
        yield live.fill(
            "A cued trial was decided as soon as the risk that its end would give another class fell below "
            f"{{early_risk:%}}, as judged on {outputs}."
        )


def software(run: RunFolder, config: Keys) -> Iterator[str]:
    """The seed, the device and the versions."""
    versions = run.record.versions | (run.record.design.versions if run.record.design else {})
    cited = {"mne": "gramfort2013", "scikit-learn": "pedregosa2011", "pyriemann": "pyriemann"}
    libraries = [
        f"{said(_SPELLED.get(name, name))} {said(version)}" + (citing(f" [@{cited[name]}]") if name in cited else "")
        for name, version in versions.items()
        if name not in ("eegbench", "mlflow")
    ]
    yield f"We used eegbench {said(versions['eegbench'])}, with {joined(libraries)}."
    yield config.fill("All random choices of the training followed from the seed {seed}.")
    compute = config.group("compute")
    threads = compute.phrase("threads", {1: "", None: "", ...: ", with {} threads for each"})
    yield f"The fits ran on the device {said(run.record.device)}{threads}."
    compute.pass_over()
