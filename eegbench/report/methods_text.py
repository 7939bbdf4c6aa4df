"""A run's protocol in half a sentence, for its findings. The package `methods` has the whole text."""

from eegbench.report.methods.document import methods_of
from eegbench.report.methods.evaluation import held_out_runs
from eegbench.results.run_folder import RunFolder

_STRATEGIES = {
    "ws": "within each subject",
    "kfold": "within each subject",
    "loso": "on all other subjects (leave one subject out)",
    "tl_ws": "on all other subjects and then on the subject's own training trials",
    "pretrained": "on other data sets alone",
}
_SPLITS = {
    "given": "{held_out}",
    "by_run": "each run in turn",
    "by_session": "each session in turn",
    "kfold": "each of {n_folds} folds in turn, which are {kind}",
    "repeated": "{n_folds} random stratified draws of {test_fraction:.0%} of the trials",
    "chronological": "the last {test_fraction:.0%} of the trials",
}


def protocol(run: RunFolder) -> str:
    """The strategy and the split, in words that complete "The decoder was ..."."""
    kind = "consecutive in time" if run.record.continuous else "drawn at random across runs"
    options = run.config["split"]
    if len(run.record.blocked) > len(run.record.n_trials) / 2:
        options, kind = options | {"n_folds": run.scores["fold"].nunique()}, "whole blocks drawn at random"
    split = _SPLITS[options["name"]].format(**options, kind=kind, held_out=held_out_runs(run))
    return f"trained {_STRATEGIES[run.record.strategy]}, and tested on {split}"


def methods_paragraph(run: RunFolder) -> str:
    """The methods of a run as one text."""
    return " ".join(methods_of(run).plain())
