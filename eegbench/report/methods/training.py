"""The paragraph on the windows, the choices inside a fit, and the training."""

from collections.abc import Iterator

from eegbench.report.methods.phrasing import Keys, Phrases, as_typed, said, sentence, unless
from eegbench.results.run_folder import RunFolder

_OPTIMISING: Phrases = {
    "lr": "a learning rate of {}",
    "schedule": {
        "constant": "a constant schedule",
        "cosine": "a cosine schedule",
        "halving": "a schedule that halved the rate after each third",
    },
    "warmup_epochs": unless(0, "{} epochs of warm-up"),
    "cutoff_lr_share": unless(1, "{} times the rate for any sinc cut-offs"),
    "weight_decay": {0: "no weight decay", ...: "a weight decay of {}"},
    "batch_size": "batches of up to {} windows",
    "max_steps_per_epoch": "at most {} batches in an epoch",
    "max_epochs": "at most {} epochs",
    "steps": "within that limit a budget of about {} steps, or of {min_epochs} epochs if that was more",
}
_STOPPING: Phrases = {
    "monitor": {
        "loss": "The weights with the lowest validation loss were kept.",
        "accuracy": "The weights with the highest validation accuracy were kept.",
    },
    "patience": {None: "There was no early stopping.", ...: "Training stopped after {} epochs without improvement."},
    "two_phase": "It then went on with the validation data added, until their loss fell to the training loss.",
}
_NETWORKS: Phrases = {
    "average": unless(0, "The weights were an exponential moving average, with a decay of {}."),
    "reestimate_norms": "The statistics of the batch norms were estimated again on the training trials.",
    "ensemble": unless(1, "The outputs of {} networks with different seeds were averaged."),
    "per_target": "Each continuous target had a network of its own.",
}
_FINE_TUNING: Phrases = {
    "transfer_lr": "a learning rate of {}",
    "transfer_steps": "a budget of about {} steps",
    "rehearsal": unless(0, "{} trials of other subjects for each of the subject's own in each epoch"),
    "freeze": "the layers {} frozen",
}
_BALANCING = {True: "Classes were weighted by their inverse frequency.", False: "Classes were not reweighted."}
_CALIBRATING = "Further fits on up to {} folds of the training trials gave the validation score and any calibration."
_AUGMENTING: Phrases = {
    "recombine": unless(0, "recombination of {} segments from windows of the same class and subject"),
    "mixup": unless(0, "mixup (alpha = {})"),
    "shift": unless(0, "circular shifts of up to {} s"),
    "noise": unless(0, "Gaussian noise of {} times the window's standard deviation"),
    "channel_dropout": unless(0, "setting {:%} of the channels to zero"),
    "mirror": {
        False: "",
        True: "swapping left and right electrodes and classes",
        "auto": "swapping left and right electrodes and classes, if both came in pairs",
    },
}
_SELECTING: Phrases = {"bands": "the bands {:spans} Hz", "windows": "the windows {:spans} s"}
_COMBINING = {
    "weigh": "They were averaged with weights that grew with their held-out likelihood.",
    "average": "They were averaged with equal weights.",
    "best": "The best was kept.",
}


def is_network(run: RunFolder) -> bool:
    """Whether the decoder was trained by gradient descent."""
    return run.record.design.is_network if run.record.design else (run.path / "history.csv").exists()


def windows(run: RunFolder, sampling: Keys) -> Iterator[str]:
    """Where the model's windows lay. Their sizes are stated as they came out."""
    record, name = run.record, sampling["name"]
    sampling.pass_over("window", "stride", "least_windows", "longest_window")
    if name == "trialwise":
        sampling.pass_over("test_stride", "tied_weight")
        yield "The decoder saw each trial whole."
        return
    stride = record.stride or sampling["stride"]  # the first release did not record it
    kind = "crops" if name == "cropped" else "sliding windows"
    usual = "at every sample" if record.continuous else "at the same stride"
    tested = sampling.phrase("test_stride", "every {} s") or usual
    yield f"The decoder saw {kind} of {record.window:.6g} s, every {stride:.6g} s in training and {tested} in testing."
    if record.continuous:
        yield "A window predicted the targets at its last sample."
    else:
        yield "A trial's prediction was the mean over its windows."
    if name == "cropped" and is_network(run):
        yield sampling.phrase("tied_weight", "The loss added {} times the cross entropy between neighbouring crops.")
    sampling.pass_over("tied_weight")


def selection(select: Keys) -> Iterator[str]:
    """The candidates that a user gave the model."""
    parts = select.phrases(_SELECTING)
    parts += [f"{said(key)} in {as_typed(values)}" for key, values in (select["options"] or {}).items()]
    if parts:
        yield sentence("Each fit tried a candidate for every combination of", parts)
        yield select.fill("The candidates were cross-validated on its training trials, in up to {n_folds} folds.")
        yield select.phrase("combine", _COMBINING)
    select.pass_over("n_folds", *([] if parts else ["combine"]))


def _gradient_descent(run: RunFolder, training: Keys, is_fine_tuned: bool) -> Iterator[str]:
    loss = "mean squared error" if run.record.continuous else "cross entropy"
    opening = training.fill(f"The {loss} was minimised by AdamW [@loshchilov2019], with")
    yield sentence(opening, training.phrases(_OPTIMISING))
    if training["validation"]:
        yield training.fill("{validation:%} of the training data were held back for validation.")
        yield " ".join(training.phrases(_STOPPING))
    else:
        yield "No data were held back for validation, and the last weights were kept."
    yield from training.phrases(_NETWORKS)
    if is_fine_tuned:
        yield sentence("Fine-tuning had", training.phrases(_FINE_TUNING))


def fitting(run: RunFolder, training: Keys, is_fine_tuned: bool) -> Iterator[str]:
    """The optimiser and the stopping of a network, and what any model has: weights, validation and augmentation."""
    if is_network(run):
        yield from _gradient_descent(run, training, is_fine_tuned)
    elif training["validation"]:
        yield training.fill(
            "The decoder was fitted on all training trials. Unless it cross-validated itself, its validation score "
            "came from a first fit without {validation:%} of them."
        )
    else:
        yield "The decoder was fitted on all training trials, with none held back."
    if not run.record.continuous:
        yield training.phrase("balance_classes", _BALANCING)
    yield training.phrase("calibration_folds", unless(0, _CALIBRATING))
    augment = training.group("augment")
    if parts := augment.phrases(_AUGMENTING):
        yield sentence("The training windows were augmented by", parts)
        if not is_network(run):
            yield augment.phrase("copies", "The number of augmented copies of the training set was {}.")
    augment.pass_over("copies")
    training.pass_over("name", "min_epochs", "balance_classes", *_OPTIMISING, *_STOPPING, *_NETWORKS, *_FINE_TUNING)
