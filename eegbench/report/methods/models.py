"""The paragraph on the decoder: what it is, and each of its options."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from eegbench.report.methods.phrasing import Keys, Phrase, Phrases, as_typed, said, sentence
from eegbench.results.run_folder import RunFolder


class Description(NamedTuple):
    """`text` completes "The decoder was ...", and each of the `options` completes "The decoder had ..."."""

    text: str
    options: Phrases


def _bound(layers: str) -> Phrase:
    return {None: f"no bound on the norm of {layers}", ...: f"a maximum norm of {{}} for {layers}"}


_SIZES: Phrases = {
    "reference_rate": {
        None: "Lengths are in samples at the data's rate.",
        ...: "Lengths are in samples at {} Hz, and were scaled to keep their duration at the data's rate.",
    },
    "fit_window": "They were then shrunk, if need be, until the network fitted the window.",
}
_SINC: Phrases = {
    "n_kernels": "{} band-pass filters",
    "kernel_length": "a filter length of {}",
    "band": {None: "cut-offs within the pre-processing's pass band", ...: "cut-offs within {:span} Hz"},
    "depth": "{} spatial filters for each band",
}
_EEGNET: Phrases = {
    "n_kernels": "{} temporal filters",
    "kernel_length": "a filter length of {}",
    "depth": "{} spatial filters for each",
    "first_pool": "a first pooling of {}",
    "separable_length": "a separable convolution of length {}",
    "second_pool": "a second pooling of {}",
}
_DROPOUT: Phrases = {"dropout": "a dropout rate of {}"}
_BOUNDS: Phrases = {"spatial_max_norm": _bound("the spatial filters"), "dense_max_norm": _bound("the dense layer")}
_CONVNET: Phrases = {
    "n_maps": "{} maps in the first block",
    "kernel_length": "a filter length of {}",
    "pool_length": "a pooling length of {}",
    "pool_stride": "a pooling stride of {}",
    **_DROPOUT,
    "max_norm": _bound("the convolutions"),
    "dense_max_norm": _bound("the dense layer"),
}
_START: Phrases = {
    "start": {
        "random": "random initial weights",
        "data": "initial weights that, for continuous targets, came from the bands and spatial filters that best "
        "followed the targets in the training data, and from a ridge regression on these",
    },
    "curve": {True: "a rising output curve as an option of a start from the data", False: "no output curve"},
}
_COVARIANCES: Phrases = {
    "reach": "a motor prior with a Gaussian width of {} m",
    "symmetry": "a mirror prior of strength {}",
    "shrinkage": "a covariance shrinkage of {}",
    "penalty": "a ridge penalty of {} times the features' mean squared norm",
    "borrowed_weight": "a weight of {} for other subjects' trials in transfer",
}
_PRIORS = (
    "The motor prior keeps the electrodes within 7.5 cm of C3 and C4 (and of Cz, unless all classes are lateral) and "
    "weighs them by their nearness. The mirror prior adds that classes named left and right are mirror images."
)
# By the name of the model's class.
MODELS = {
    "BandCommittee": Description(
        "a committee of small linear decoders. Each member is a ridge regression on the channels' covariance in one "
        "frequency band and one part of the window, whitened by the subject's typical training covariance and mapped "
        f"to the tangent space [@barachant2013], under one spatial prior or none. {_PRIORS} Bands outside the pass "
        "band, parts under 0.5 s and priors that cannot apply are left out. The members are cross-validated on the "
        "training trials, in up to five folds. In transfer, a member's weights are those learned on the other "
        "subjects plus a correction.",
        {
            "bands": "the bands {:spans} Hz",
            "parts": "the parts {:spans} of the window",
            "priors": "the priors {}",
            "slow": {
                True: "members on binned amplitudes wherever the pass band reached under 4 Hz",
                False: "no members on slow potentials",
            },
            "n_components": "at most {} principal components for members without a prior",
            **_COVARIANCES,
            "combine": {
                "weigh": "an output that averaged the members with weights that grew with their held-out likelihood",
                "average": "an output that averaged the members with equal weights",
                "best": "the output of the best member alone",
            },
        },
    ),
    "BandCovariance": Description(
        "a ridge regression on the channels' covariances in several bands, whitened by the subject's mean training "
        f"covariance and mapped to the tangent space [@barachant2013], under two priors where they apply. {_PRIORS}",
        {"bands": "the bands {:spans} Hz", **_COVARIANCES},
    ),
    "RiemannLr": Description(
        "an L2-regularised logistic regression (ridge regression for continuous targets) on the channels' covariance, "
        "which was shrunk by OAS [@chen2010] and mapped to the tangent space at the Riemannian mean of the training "
        "trials [@barachant2013].",
        {
            "c": "an inverse regularisation strength of C = {}",
            "borrowed_weight": "a weight of {} for other subjects' trials in transfer, where each was re-centred",
        },
    ),
    "FbcspRlda": Description(
        "filter-bank CSP [@ang2008] with shrinkage LDA [@ledoit2004] for each pair of classes, on the log variance of "
        "the CSP filters. The bands were 4–10, 7–13 and 10–16 Hz, and then 8 Hz wide every 4 Hz from 13 Hz "
        "(zero-phase Butterworth filters of design order 3).",
        {
            "band": {None: "those bands that ended within the pass band", ...: "those that ended within {:span} Hz"},
            "n_pairs": "{} pairs of CSP filters in each band",
            "n_features": "{} features chosen by mutual information, each with its CSP partner",
        },
    ),
    "SlowLda": Description(
        "a linear discriminant analysis with Ledoit-Wolf shrinkage [@ledoit2004] on each channel's mean amplitude in "
        "equal bins of time [@blankertz2011].",
        {"most_bins": "at most {} bins", "shortest_bin": "a least bin width of {} s"},
    ),
    "LaggedRidge": Description(
        "a ridge regression on each channel's mean and log mean absolute value in equal parts of the window. The "
        "penalty was chosen on four consecutive folds of the training data. In transfer it learns from the subject's "
        "own trials alone.",
        {"n_lags": "{} parts"},
    ),
    "LagCommittee": Description(
        "built from regressions on lagged features, which were averaged in bins of time over the window, and chosen "
        "and weighed by cross-validation inside the training data. Among the features, level is the signal itself, "
        "change its change within the window, amplitude its rectified size, bands that size in frequency bands, and "
        "sources that of spatial filters which follow the targets. Among the regressions, wiener is a ridge "
        "regression, kernel a Gaussian kernel ridge regression, and kalman a Kalman filter.",
        {
            "features": "the features {}",
            "decoders": "the regressions {}",
            "order": "{} past and future bins in a Kalman filter's state",
            "combine": {
                "stack": "an output that combined the members with non-negative weights",
                "best": "the output of the best member alone",
            },
            "curve": {True: "a rising output curve where held-out outputs called for one", False: "no output curve"},
        },
    ),
    "PlsUkf": Description(
        "partial least squares on lagged means of the signal, followed by an unscented Kalman filter whose state is "
        "the targets [@kobler2020b].",
        {
            "n_lags": "{} lags",
            "n_components": "{} components",
            "pairs": {True: "the length of each pair of targets as a further term", False: "only linear terms"},
            "inflation": {
                "validated": "an observation noise that was inflated by the factor that did best on held-out training "
                "data",
                "autocorrelation": "an observation noise that was inflated by the errors' autocorrelation",
                ...: "an observation noise that was inflated by the factor {}",
            },
        },
    ),
    "SincShallowNet": Description(
        "Sinc-ShallowNet [@borra2020], a convolutional network of learned band-pass filters, spatial filters for "
        "each, an ELU, average pooling and a dense layer.",
        {
            **_SINC,
            "even_bands": {True: "evenly spaced initial bands", False: "random initial bands"},
            "pointwise": "a pointwise convolution after the spatial filters",
            "norm": {True: "batch normalisation", False: "no batch normalisation"},
            "pool_length": "a pooling length of {}",
            "pool_stride": "a pooling stride of {}",
            **_DROPOUT,
            **_BOUNDS,
        },
    ),
    "MsSincShallowNet": Description(
        "MS-Sinc-ShallowNet [@borra2023], a convolutional network of learned band-pass filters, spatial filters for "
        "each, separable convolutions at several time scales, average pooling and a dense layer.",
        {
            **_SINC,
            "scales": "separable convolutions of the lengths {}",
            "pool_length": "a pooling length of {}",
            **_DROPOUT,
            "max_norm": _bound("the spatial filters and the dense layer"),
            **_START,
        },
    ),
    "EEGNet": Description(
        "EEGNet [@lawhern2018], a network of temporal, depthwise spatial and separable convolutions with batch "
        "normalisation, ELUs and average pooling, and a dense layer.",
        {**_EEGNET, **_DROPOUT, **_BOUNDS},
    ),
    "EEGNetLstm": Description(
        "the convolutions of EEGNet [@lawhern2018], followed by two LSTM layers and a dense layer on their last state.",
        {**_EEGNET, "n_units": "{} units in each LSTM layer", **_DROPOUT},
    ),
    "ShallowConvNet": Description(
        "ShallowConvNet [@schirrmeister2017], a network of temporal and spatial convolutions, batch normalisation, "
        "squaring, average pooling, a logarithm and a dense layer.",
        _CONVNET,
    ),
    "DeepConvNet": Description(
        "DeepConvNet [@schirrmeister2017], a network of four blocks of convolution, batch normalisation, ELU and max "
        "pooling, each with twice the maps of the last, and a dense layer.",
        _CONVNET,
    ),
    "EnvelopeNet": Description(
        "a compact causal network [@petrosyan2021] in which each branch is a spatial filter, a band-pass, a "
        "normalisation, a rectifier and a low-pass, and a dense layer reads the lagged envelopes.",
        {
            "n_branches": "{} branches",
            "band_taps": "band-passes of length {}",
            "low_taps": "low-passes of length {}",
            "n_lags": {None: "as many lags as the window held", ...: "{} lags"},
            "lag_stride": "a distance of {} between lags",
            "band": "starting bands within {:span} Hz",
            **_START,
            "slow": {True: "unrectified branches as an option of that start", False: "no unrectified branches"},
            "logarithm": {True: "log envelopes as an option of that start", False: "no logarithm"},
        },
    ),
    "SourceCnn": Description(
        "a network of three 5 × 5 convolutions over the image of channels or sources by time, each with max pooling "
        "and a ReLU, and three dense layers [@ieracitano2020].",
        {"n_maps": "{} maps", "n_hidden": "hidden layers of {} units"},
    ),
    "StackedRnn": Description(
        "a stack of recurrent layers on the channels, with a dense layer on their last state.",
        {
            "cell": {"gru": "GRU cells", "lstm": "LSTM cells"},
            "n_layers": "{} layers",
            "n_units": "{} units in each",
            **_DROPOUT,
        },
    ),
    "BraindecodeNetwork": Description(
        "the network {network} of braindecode [@schirrmeister2017], with that library's defaults unless stated.",
        {"weights": "pretrained weights from {:source}, as far as their names and shapes fitted"},
    ),
}


def as_call(entry: Any) -> str:
    """A user's model as the Python call that makes it."""
    if isinstance(entry, list | tuple):
        return f"[{', '.join(map(as_call, entry))}]"
    if not isinstance(entry, Mapping) or "_target_" not in entry:
        return f'"{said(entry)}"' if isinstance(entry, str) else as_typed(entry)
    named = [f"{said(key)}={as_call(value)}" for key, value in entry.items() if key not in ("_target_", "_args_")]
    return f"{said(entry['_target_'])}({', '.join([*map(as_call, entry.get('_args_') or ()), *named])})"


def decoder(run: RunFolder, config: Keys) -> Iterator[str]:
    """What the model is. One without a description is told by its docstring, and by the call that makes it."""
    design = run.record.design
    options = {**(design.model_options if design else {}), **config["model"]}
    options.pop("name", None)
    module, _, kind = str(options["_target_"]).rpartition(".")
    opening = f"The decoder ({said(run.record.model)}) was"
    if module.startswith("eegbench.") and kind in MODELS:
        model, description = Keys(options, ""), MODELS[kind]
        model.pass_over("_target_")
        yield f"{opening} {model.fill(description.text)}"
        sizes = model.phrases(_SIZES)
        yield " ".join([sentence("The decoder had", model.phrases(description.options)), *sizes]).strip()
        yield sentence("Its further options were", model.rest())
    else:
        about = f" {said(design.model_docstring)}" if design and design.model_docstring else ""
        yield f"{opening} made by the call {as_call(options)}, with its defaults for all other options.{about}"
    if (candidates := run.table("candidates")) is not None:
        most = candidates.groupby(["subject", "fold"])["candidate"].nunique().max()
        yield f"On these data a fit weighed up to {most} members or candidates."
    yield f"The median fit had {run.record.n_parameters:,} parameters."
