"""What a run says of the pretrained weights that its network starts from."""

import re
from collections.abc import Iterator

from eegbench.data.channels import clean_name
from eegbench.data.recording import Layout
from eegbench.data.source import Source
from eegbench.errors import listing
from eegbench.models import Model, ModelSpec
from eegbench.models.pretrained_weights import Loading, Weights
from eegbench.notes import Note
from eegbench.store.cohort import Cohort

_PHYSIONET, _HIGH_GAMMA = "PhysioNet's motor imagery data", "the High-Gamma data set"
# What the published weights were trained on. LaBraM: NeuralBench's page on it, which cites appendix D of Jiang et al.
# (2024). EEGPT: datasets/pretrain/readme.md in its authors' repository, BINE022/EEGPT.
_TRAINED_ON = {"labram": (_PHYSIONET,), "eegpt": (_PHYSIONET, _HIGH_GAMMA)}
_CLASS_NAMES = {"PhysionetMI": _PHYSIONET, "Schirrmeister2017": _HIGH_GAMMA}  # eegbench's and MOABB's
_PHYSIONET_FILE = re.compile(r"S\d{3}R\d{2}\.edf$")
_MOST_NAMES = 1000


def _public_set(source: Source, cohort: Cohort) -> str | None:
    if any(_PHYSIONET_FILE.search(file) for file in cohort.first.info.files):
        return _PHYSIONET
    return _CLASS_NAMES.get(getattr(source, "code", type(source).__name__))


def _on_the_test_set(network: str, weights: Weights, tested: str | None) -> Note:
    if any(name in network.lower() and tested in sets for name, sets in _TRAINED_ON.items()):
        text = (
            f"The published weights of {network} were pretrained on {tested}, which this run tests on. If "
            f"{weights.name} comes from them, the network has seen the test recordings, and its score may be too high."
        )
        return Note(text, "weights_saw_test_set", "grave")
    text = (
        f"eegbench cannot tell what {weights.name} was trained on. Check that the test recordings were no part of it."
    )
    return Note(text, "weights_origin")


def _on_loading(weights: Weights, loading: Loading) -> Note:
    faults = {
        "Not in the file, and so started at random": loading.absent,
        "Of another shape, and so started at random": loading.of_other_shape,
        "In the file, but not used": loading.unused,
    }
    details = [f"{fault}: {listing(names, _MOST_NAMES)}." for fault, names in faults.items() if names]
    if not details:
        return Note(f"All weights of the network were loaded from {weights.name}.", "weights_loaded", "minor")
    text = f"{loading.share:.1%} of the network's parameters were loaded from {weights.name}. {' '.join(details)}"
    return Note(text, "weights_not_loaded", "grave" if loading.share < 0.5 else "check")


def _on_the_input(weights: Weights, layout: Layout) -> Iterator[Note]:
    """Weights of the right shape load without a word, whatever signal they were trained on."""
    if weights.sfreq and abs(weights.sfreq / layout.sfreq - 1) > 0.01:
        text = f"{weights.name} was trained at {weights.sfreq:g} Hz, and the model gets {layout.sfreq:g} Hz. Resample."
        yield Note(text, "weights_rate", "grave")
    theirs, ours = ([clean_name(name).casefold() for name in names] for names in (weights.channels, layout.names))
    if theirs and theirs != ours:
        text = (
            f"{weights.name} was trained on other electrodes, or on another order of them: "
            f"{listing(weights.channels, 8)}. Weights that go by an electrode's number now meet another electrode."
        )
        yield Note(text, "weights_channels", "grave" if len(theirs) == len(ours) else "check")


def weight_notes(spec: ModelSpec, model: Model, layout: Layout, source: Source, cohort: Cohort) -> list[str]:
    """Loads the weights into the model, so that those which cannot serve are refused before any training."""
    if spec.weights is None:
        return []
    return [
        _on_the_test_set(spec.options["network"], spec.weights, _public_set(source, cohort)),
        _on_loading(spec.weights, spec.load_weights(model)),
        *_on_the_input(spec.weights, layout),
    ]
