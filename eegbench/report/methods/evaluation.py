"""The paragraph on which trials were tested, whose trials trained, and what the decoder learned while it was tested."""

from collections.abc import Iterator

from eegbench.protocol.strategies import N_GROUPS, Strategy
from eegbench.report.methods.data import borrowed_set, sessions_and_runs
from eegbench.report.methods.phrasing import Keys, Phrases, named, sentence, unless
from eegbench.report.methods.training import is_network
from eegbench.results.run_folder import RunFolder

_STRATEGIES = {
    "ws": "A decoder was trained for each subject and fold, on that subject's training trials alone.",
    "kfold": "A decoder was trained for each subject and fold, on that subject's training trials alone (k-fold).",
    "loso": "For each subject, one decoder was trained on the training trials of all other subjects (leave one subject "
    "out), and saw no label of the tested subject in training.",
    "tl_ws": "For each subject and fold, the decoder learned from the training trials of all other subjects, and from "
    "the subject's own (transfer learning).",
    "pretrained": "One decoder was trained on other data sets alone, and saw no label of this one in training.",
}
_OF_A_LONE_SUBJECT = {
    "loso": _STRATEGIES["pretrained"],
    "tl_ws": "For each fold, the decoder learned from other data sets, and from the subject's own training trials "
    "(transfer learning).",
}
_OPTIONS: Phrases = {
    "unlabelled": "Steps that adapt to a subject could see the tested subject's training trials, without labels.",
    "repeats": unless(1, "Each fit was made {} times with different seeds, on the same splits."),
    "sizes": "For a calibration curve, further decoders were trained on {} of the subject's trials, each number drawn "
    "{draws} times at random with the classes in turn.",
    "final": "One more decoder for each subject was trained without test trials, and was not scored.",
}
_GROUPS = (
    f"As there were at least {{grouped_from}} subjects, they were dealt in turn into {N_GROUPS} groups. A decoder that "
    "started from a fit on other subjects took the one on all subjects outside its group. Any baseline and the audit's "
    "plain readers borrowed from one subject of each other group."
)
_FOLLOWING = (
    "It followed drift in the order of recording [@wimpff2024]: each trial was aligned by the running mean covariance "
    "of about the last 100 trials, afresh in each session, and the mean output (in a network, the batch norms' "
    "statistics) was updated likewise."
)
_ADAPTING = {
    "none": "The decoder did not adapt during testing.",
    "online": f"During testing the decoder adapted online to the test trials seen so far, without labels. {_FOLLOWING}",
    "supervised": (
        f"During testing the decoder adapted online to the test trials seen so far. {_FOLLOWING} After each test trial "
        "had been predicted, its label updated a correction of the decoder's output (online Bayesian logistic "
        "regression on that output, on band covariances and on any slow potentials), which started afresh in each "
        "fold. What this learning gained when the labels were shifted circularly along the trials was added to the "
        "chance level."
    ),
}


def held_out_runs(run: RunFolder) -> str:
    """The test runs of `split=given`, by name as far as the run's files tell."""
    if run.record.design:
        return sessions_and_runs(run.record.design.tested)
    split = run.config["split"]
    given = {noun: split.get(f"test_{noun}s") for noun in ("run", "session")}
    parts = [named(noun, names if isinstance(names, list) else [names]) for noun, names in given.items() if names]
    return " of ".join(parts) or "the data set's own test runs"


def _test_trials(run: RunFolder, split: Keys) -> str:
    name, has_blocks = split["name"], bool(run.record.blocked)
    if name == "given":
        split.pass_over("test_runs", "test_sessions")
        return f"The split was fixed: the test trials were those of {held_out_runs(run)}, and all others could train."
    if name == "kfold" and run.record.continuous:
        split.pass_over("seed")
        return split.fill("Each subject's trials were split into {n_folds} consecutive folds, each tested in turn.")
    template = {
        "by_run": "Each run of a subject was tested in turn, and the other runs could train (leave one run out).",
        "by_session": "Each session of a subject was tested in turn, and the other sessions could train (leave one "
        "session out).",
        "kfold": f"Each subject's trials were split at random across runs into {'up to ' if has_blocks else ''}"
        "{n_folds} stratified folds (seed {seed}), each tested in turn.",
        "repeated": "From each subject's trials, {n_folds} stratified test sets of {test_fraction:%} were drawn at "
        "random (seed {seed}).",
        "chronological": "The last {test_fraction:%} of each subject's trials were tested, and the earlier ones could "
        "train.",
    }.get(name, "The trials were split by {name}.")
    return split.fill(template)


def evaluation(run: RunFolder, split: Keys, strategy: Keys) -> Iterator[str]:
    """The split, the strategy and the adaptation."""
    yield _test_trials(run, split)
    if run.record.blocked:
        yield f"The classes came in blocks for {named('subject', run.record.blocked)}, and each block was kept whole."
    if run.record.design:  # earlier releases did not all see to this
        yield "No trial that shared a sample with a test trial was used for training or validation."
    is_alone = len(run.record.n_trials) == 1 and run.record.borrowing is not None
    yield strategy.phrase("name", _STRATEGIES | _OF_A_LONE_SUBJECT if is_alone else _STRATEGIES)
    if strategy.peek("name") == "tl_ws" and is_network(run):
        yield "The network was trained on the subject last, starting from the weights that it had learned before."
    grouping = Strategy(name=strategy.peek("name"), grouped_from=strategy.peek("grouped_from"))
    if grouping.is_grouped(len(run.record.n_trials)):
        yield strategy.fill(_GROUPS)
    strategy.pass_over("grouped_from")
    yield from strategy.phrases(_OPTIONS)
    yield strategy.phrase("adapt", _ADAPTING)
    strategy.pass_over("draws")
    if run.record.fits.failed:
        yield f"The scores leave out the fits that failed ({run.record.fits.failed})."


def pretraining(run: RunFolder, strategy: Keys) -> Iterator[str]:
    """The data sets that the decoders learned from first."""
    strategy.pass_over("pretrain_classes")  # each set's sentence has the matches
    if (borrowing := run.record.borrowing) is None:
        strategy.pass_over("pretrain_on")
        return
    for borrowed in borrowing.sets:
        group = strategy["pretrain_on"][borrowed.place]
        dataset = Keys(group, "")
        statements = [*borrowed_set(borrowed, dataset), sentence("Its further settings were", dataset.rest())]
        yield " ".join(filter(None, statements))
    yield (
        "The borrowed trials got the same filters, and were brought to the same electrodes, rate and length. Every "
        "subject was whitened by the log-Euclidean mean of their covariances, in place of any other alignment."
    )
    if borrowing.centred_on_unlabelled:
        yield "For the tested subject, that mean came from their training trials, without labels."
    if borrowing.n_checked:
        yield (
            "Each fit first tried the pretrained decoder on its labelled training trials. It trained without it where "
            "the correlation between its outputs and the classes, as expected for further trials, was under 0.15 "
            f"({borrowing.n_dropped} of {borrowing.n_checked} fits)."
        )
        if is_network(run):
            yield (
                "Otherwise it was fine-tuned. The lower that correlation and the more trials a fit had, the less it "
                "rehearsed, and the closer its rate and its steps came to those of training from scratch."
            )
        elif "BandCommittee" in str(run.config["model"]["_target_"]):
            yield "Otherwise the borrowed weights were scaled by that correlation, and a correction was learned."
