"""A methods paragraph, made from a run's config."""

from collections.abc import Mapping
from typing import Any

from eegbench.report.live_section import causality_sentence
from eegbench.report.wording import count
from eegbench.results.run_folder import RunFolder

_STRATEGIES = {
    "ws": "within each subject",
    "kfold": "within each subject",
    "loso": "on all other subjects (leave one subject out)",
    "tl_ws": "on all other subjects and then on the subject's own training trials",
}
_SPLITS = {
    "given": "a fixed set of held-out runs",
    "by_run": "each run in turn",
    "by_session": "each session in turn",
    "kfold": "each of {n_folds} folds in turn, which are {kind}",
    "repeated": "{n_folds} random stratified draws of {test_fraction:.0%} of the trials",
    "chronological": "the last {test_fraction:.0%} of the trials",
}
_CHANCE_TESTS = {
    "permuted trials": "permuting the test labels within runs, allowing for the dependence between folds",
    "permuted blocks": "permuting the labels of whole blocks, allowing for the dependence between folds",
    "shifted targets": "shifting the targets in time, allowing for the dependence between folds",
    "shuffles": "training again on shuffled labels",
}


def _step(step: Mapping[str, Any] | str) -> str:
    if isinstance(step, str):
        return step
    options = ", ".join(f"{key} {value}" for key, value in step.items() if key != "step" and value not in (None, []))
    return str(step["step"]) + (f" ({options})" if options else "")


def protocol(run: RunFolder) -> str:
    """The strategy and the split, in words that complete "The decoder was ..."."""
    kind = "consecutive in time" if run.record.continuous else "drawn at random across runs"
    options = run.config["split"]
    if len(run.record.blocked) > len(run.record.n_trials) / 2:
        options, kind = options | {"n_folds": run.scores["fold"].nunique()}, "whole blocks drawn at random"
    split = _SPLITS[options["name"]].format(**options, kind=kind)
    return f"trained {_STRATEGIES[run.record.strategy]}, and tested on {split}"


def methods_paragraph(run: RunFolder) -> str:
    """The data, pre-processing, training and tests of a run, as a paper would state them."""
    config, record, layout = run.config, run.record, run.layout
    dataset, training, sampling = config["dataset"], config["training"], config["sampling"]
    outputs = ", ".join(record.outputs)
    sentences = [
        f"We analysed {sum(record.n_trials.values())} trials of {count(len(record.n_trials), 'subject')} "
        f"from the {('simulated ' if run.simulated else '')}data set {record.dataset} "
        f"({len(layout.channels)} {'sources' if layout.rows_of_kind('source') else 'channels'}, {layout.sfreq:g} Hz).",
        f"The targets were {outputs}."
        if record.continuous
        else f"The classes were {outputs}, from {dataset['tmin']:g} to {dataset['tmax']:g} s after the event.",
        f"Pre-processing, in order: {'; '.join(map(_step, config['preprocess']['steps'])) or 'none'}.",
        *filter(None, [causality_sentence(run)]),
    ]
    if sampling["name"] != "trialwise":
        stride = record.stride or sampling["stride"]  # the first release did not record it
        sentences.append(f"The model saw windows of {record.window:.3g} s, every {stride:.3g} s in training.")
    sentences.append(f"The decoder {record.model} ({record.n_parameters:,} parameters) was {protocol(run)}.")
    if (candidates := run.table("candidates")) is not None:
        sentences.append(
            f"Each fit combined {candidates['candidate'].nunique()} candidates, which it cross-validated on its own "
            "training trials."
        )
    sentences += record.caveats
    if (run.path / "history.csv").exists():
        steps = training.get("steps")
        budget = f"about {steps} steps and " if steps else ""
        if steps and record.strategy == "tl_ws":
            budget = f"about {steps} steps on the others, {training['transfer_steps'] or steps} on the subject, and "
        sentences.append(
            f"Training used Adam (rate {training['lr']:g}, {training['schedule']}; batches of up to "
            f"{training['batch_size']}) for {budget}at most {training['max_epochs']} epochs."
        )
        if training["validation"]:
            sentences.append(
                f"{training['validation']:.0%} of the training data were held back, and the weights with the best "
                f"validation {training['monitor']} were kept."
            )
        if training["two_phase"]:
            sentences.append("Training then went on with those data added, until their loss fell to the training loss.")
    if test := record.chance_test:
        sentences.append(f"The group was tested against chance, one-sided, by {_CHANCE_TESTS[test.method]}.")
    if ran := [name for name, control in record.audit.controls.items() if control.p is not None]:
        sentences.append(
            f"Linear controls ({', '.join(ran)}) were run on the same splits and tested against "
            f"{config['audit']['permutations']} permutations, with Bonferroni's correction. The decoder was tested "
            "again with each artefact's sources replaced by another trial's."
        )
    if record.audit.brain:
        sentences.append(
            "The spatial components that went with the labels in the training trials were classed by whether dipoles "
            "in a spherical head, or an artefact, explained their patterns and spectra better."
        )
    if "time" in record.audit.controls:
        sentences.append("The predictions were also tested with trends, cycles and mean trajectories partialled out.")
    if (run.path / "stats.csv").exists():
        sentences.append("Tests over subjects were two-sided, and corrected by Benjamini-Hochberg within each family.")
    sentences.append(
        "Scores were averaged within subjects first. "
        f"We used eegbench {record.versions['eegbench']}, seed {config['seed']}."
    )
    return " ".join(sentences)
