"""Any model as a scikit-learn estimator."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import mne
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d

from eegbench.api.array_fits import (
    ArrayFit,
    layout_of,
    refuse_giveaways,
    size_of,
    warn_of_wrong_order,
    with_evident_kinds,
)
from eegbench.data.readers.mne_files import MEG_UNITS, event_names
from eegbench.data.readers.options import FEMTOTESLA_IN
from eegbench.data.trials import Profile
from eegbench.decoder.comparing import size_difference, size_ratio
from eegbench.errors import UserError, listing

_NESTED = {"model": "model_options", "training": "training_options"}
_MICROVOLTS = 1e6  # in a volt


def _as_epochs(X: Any) -> list[Any]:
    """Cross-validation hands over Epochs as a list of single ones."""
    pieces = X if isinstance(X, list | tuple) else [X]
    return list(pieces) if pieces and all(isinstance(piece, mne.BaseEpochs) for piece in pieces) else []


def _marked(epochs: list[Any]) -> list[str]:
    return list(dict.fromkeys(name for piece in epochs for name in piece.info["bads"]))


def _warn_of_marked(names: Sequence[str], fate: str) -> None:
    if names:
        warnings.warn(f"The epochs mark {listing(names, 8)} as bad. {fate}", stacklevel=4)


def _log_size(x: np.ndarray) -> float:
    return float(np.log(np.median(np.abs(x[:32])) + 1e-30))


class _ArrayEstimator(BaseEstimator):
    def __init__(
        self,
        model: str = "sinc_shallownet",
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        *,
        model_options: Mapping[str, Any] | None = None,
        training: str | None = None,
        training_options: Mapping[str, Any] | None = None,
        max_epochs: int | None = None,
        preprocess: str | Sequence[Any] | None = None,
        device: str = "auto",
        random_state: Any = 0,
        channel_kinds: Mapping[str, str] | None = None,
    ) -> None:
        self.model, self.sfreq, self.ch_names, self.model_options = model, sfreq, ch_names, model_options
        self.training, self.training_options, self.max_epochs = training, training_options, max_epochs
        self.preprocess, self.device, self.random_state = preprocess, device, random_state
        self.channel_kinds = channel_kinds

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """With `deep`, also `model__KEY` and `training__KEY` for each option that is set."""
        parameters = dict(super().get_params(deep))
        for prefix, name in _NESTED.items() if deep else ():
            if isinstance(parameters[name], Mapping):
                parameters |= {f"{prefix}__{key}": value for key, value in parameters[name].items()}
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Also takes `model__KEY` and `training__KEY`, so that a grid can hold single options."""
        nested = [key for key in parameters if "__" in key and key.partition("__")[0] in _NESTED]
        super().set_params(**{key: value for key, value in parameters.items() if key not in nested})
        for key in nested:
            prefix, _, option = key.partition("__")
            setattr(self, _NESTED[prefix], {**(getattr(self, _NESTED[prefix]) or {}), option: parameters[key]})
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _checked(self, X: Any, least: int = 1) -> np.ndarray:
        x = check_array(X, dtype=[np.float32, np.float64], allow_nd=True, ensure_min_samples=least, estimator=self)
        if x.ndim > 3:
            raise UserError(f"X must be (trials, channels, times), and is {x.shape}.")
        return np.asarray(x if x.ndim == 3 else x[..., None])

    def _signal_of(self, epochs: list[Any], names: Sequence[str], sfreq: float | None) -> np.ndarray:
        """In µV, with the channels in the order of `names`."""
        for piece in epochs:
            present = piece.ch_names
            if lacking := [name for name in names if name not in present]:
                raise UserError(f"The epochs lack the channel {listing(lacking)}. They have: {listing(present)}.")
            if sfreq is not None and not np.isclose(piece.info["sfreq"], sfreq):
                raise UserError(f"The epochs have {piece.info['sfreq']:g} Hz, and the estimator {sfreq:g} Hz.")
        kinds = epochs[0].get_channel_types(list(names))
        gains = np.array([FEMTOTESLA_IN[MEG_UNITS[kind]] if kind in MEG_UNITS else _MICROVOLTS for kind in kinds])
        return gains[:, None] * np.concatenate([piece.get_data(list(names), verbose="error") for piece in epochs])

    def _fit(self, X: Any, y: np.ndarray, outputs: Sequence[str]) -> None:
        sfreq, names, kinds, tmin = self.sfreq, self.ch_names, None, 0.0
        if epochs := _as_epochs(X):
            first = epochs[0]
            types = dict(zip(first.ch_names, first.get_channel_types(), strict=True))
            marked = _marked(epochs)
            if names is None:
                names = [name for name, kind in types.items() if kind != "stim" and name not in marked]
                _warn_of_marked(marked, "Left out; to mend it instead, call interpolate_bads first.")
            _warn_of_marked([name for name in marked if name in names], "ch_names lets it into the model.")
            sfreq, tmin = sfreq or first.info["sfreq"], float(first.tmin)
            X = self._signal_of(epochs, names, sfreq)
            kinds = [types[name] for name in names]
        x = self._checked(X, least=2)
        check_consistent_length(x, y)
        if sfreq is None:
            raise UserError("An array does not tell its sampling rate. Set sfreq, or pass MNE Epochs.")
        if names is not None and len(names) != x.shape[1]:
            raise UserError(f"ch_names has {len(names)} names, and X has {x.shape[1]} channels.")
        layout = with_evident_kinds(layout_of(x.shape[1], names, kinds, sfreq), self.channel_kinds)
        if x.shape[2] > 1:  # a single sample is a feature, which may well predict exactly
            refuse_giveaways(x, y, layout)
        warn_of_wrong_order(x, layout)
        self._fitted = ArrayFit(self.get_params(deep=False), layout, tmin, outputs)
        self.history_ = self._fitted.train(x, y)
        self.n_features_in_, self.n_times_in_ = x.shape[1:]
        self.sfreq_, self.ch_names_ = sfreq, None if names is None else list(names)
        self._from_epochs, self._size = bool(epochs), _log_size(x)
        self._layout, self._profile = layout, Profile(size=size_of(x, layout))

    def _values(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "n_features_in_")
        if epochs := _as_epochs(X):
            X = self._signal_of(epochs, self.ch_names_ or epochs[0].ch_names, self.sfreq_)
            read = [name for name in _marked(epochs) if name in (self.ch_names_ or epochs[0].ch_names)]
            _warn_of_marked(read, "The model reads it all the same; call interpolate_bads first.")
        x = self._checked(X)
        if x.shape[1] != self.n_features_in_:
            raise UserError(
                f"X has {x.shape[1]} features, but {type(self).__name__} is expecting {self.n_features_in_} features "
                "as input: one for each channel."
            )
        if x.shape[2] != self.n_times_in_:
            raise UserError(f"The trials have {x.shape[2]} samples, and those of training had {self.n_times_in_}.")
        if bool(epochs) != self._from_epochs:  # the array may be in volts, as Epochs.get_data gives it, or in µV
            gains = (1.0, 1 / _MICROVOLTS if epochs else _MICROVOLTS)
            x = x * min(gains, key=lambda gain: abs(_log_size(x) + np.log(gain) - self._size))
        if ratio := size_ratio(size_of(x, self._layout), [self._profile]):
            warnings.warn(f"X is {size_difference(ratio)}. Give it in the unit of training.", stacklevel=3)
        return self._fitted.predict(x)

    @property
    def model_(self) -> Any:
        """The trained network or classical decoder."""
        check_is_fitted(self, "n_features_in_")
        return self._fitted.decoder.model


class Classifier(ClassifierMixin, _ArrayEstimator):
    """Any eegbench model as a scikit-learn classifier of trials.

    Parameters
    ----------
    model : str
        A choice of the group `model`, such as "eegnet"; or the recipe "recommended" or "recommended_network".
    sfreq : float, optional
        The sampling rate in Hz. Epochs give their own.
    ch_names : sequence of str, optional
        The channels' names. Epochs give their own, or these are picked from them.
    model_options : dict, optional
        Keys of the model, such as `{"dropout": 0.25}`. In a grid, write `model__dropout`.
    training : str, optional
        A choice of the group `training`, such as "few_trials".
    training_options : dict, optional
        Keys of `training`, such as `{"lr": 0.003}`. In a grid, write `training__lr`.
    max_epochs : int, optional
        Short for the training option of that name.
    preprocess : str or list, optional
        A choice of the group `preprocess`, or a list of steps. Filters run on each trial alone. By default the
        trials are only scaled, unless a recipe has steps of its own.
    device : str
        "auto", "cpu", "cuda" or "mps".
    random_state : int or None
        The seed of the weights and of the validation trials.
    channel_kinds : dict, optional
        What single channels are, such as `{"CB1": "eeg"}`. Where most channels are electrodes with a place, one
        without a place stays out with a warning, unless it is named here.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
    model_ : torch.nn.Module or Estimator
    history_ : list of dict
        A network's losses in each epoch.

    Examples
    --------
    >>> import numpy as np, eegbench
    >>> X = np.random.default_rng(0).normal(size=(40, 3, 200))
    >>> X[::2, 0] *= 3
    >>> y = ["left", "right"] * 20
    >>> eegbench.Classifier("riemann_lr", sfreq=100).fit(X[:30], y[:30]).score(X[30:], y[30:])
    1.0
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train on all these trials. A network holds some back, to stop early.

        Parameters
        ----------
        X : ndarray, shape (trials, channels, times), or Epochs
            An array of shape (trials, channels) counts as one sample a trial.
        y : array-like, shape (trials,)
            Labels of any type. For Epochs the default is the names of their events.

        Returns
        -------
        self
        """
        epochs = _as_epochs(X)
        if y is None and epochs:
            y = [name for piece in epochs for name in event_names(piece)]
        if y is None:
            raise UserError("Classifier requires y to be passed, but the target y is None.")
        y = check_array(column_or_1d(y, warn=True), dtype=None, ensure_2d=False, input_name="y")
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise UserError("y has one class, and a classifier needs at least two.")
        self._fit(X, labels, [str(name) for name in classes])
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class.

        Parameters
        ----------
        X : ndarray, shape (trials, channels, times), or Epochs

        Returns
        -------
        ndarray, shape (trials, classes)
            In the order of `classes_`.
        """
        return self._values(X)

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class.

        Parameters
        ----------
        X : ndarray, shape (trials, channels, times), or Epochs

        Returns
        -------
        ndarray, shape (trials,)
        """
        best = self._values(X).argmax(1)
        return np.asarray(self.classes_[best])


class Regressor(RegressorMixin, _ArrayEstimator):
    """Any eegbench model as a scikit-learn regressor, from a window of signal to one or more values.

    Parameters
    ----------
    model, sfreq, ch_names, model_options, training, training_options, max_epochs, preprocess, device, random_state
        As for `Classifier`. The recipe is "recommended_continuous".
    channel_kinds : dict, optional
        As for `Classifier`.

    Examples
    --------
    >>> import numpy as np, eegbench
    >>> X = np.random.default_rng(0).normal(size=(300, 3, 40))
    >>> y = X[:, 0].mean(axis=1)
    >>> eegbench.Regressor("ridge", sfreq=100).fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.9
    True
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Train on all these windows. A network holds some back, to stop early.

        Parameters
        ----------
        X : ndarray, shape (windows, channels, times), or Epochs
        y : array-like, shape (windows,) or (windows, targets)

        Returns
        -------
        self
        """
        if y is None:
            raise UserError("Regressor requires y to be passed, but the target y is None.")
        y = check_array(y, dtype=float, ensure_2d=False, input_name="y")
        self._target_shape, y = y.shape[1:], y.reshape(len(y), -1)
        self._fit(X, y, [f"target{column + 1}" for column in range(y.shape[1])])
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The targets, in their own units.

        Parameters
        ----------
        X : ndarray, shape (windows, channels, times), or Epochs

        Returns
        -------
        ndarray, shape (windows,) or (windows, targets)
        """
        return self._values(X).astype(float).reshape(-1, *self._target_shape)
