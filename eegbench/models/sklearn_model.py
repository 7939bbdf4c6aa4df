"""A user's scikit-learn estimator as a decoder."""

import inspect
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_regressor

from eegbench.errors import UserError, first_line, listing
from eegbench.models.estimator import Estimator, TrainingSet
from eegbench.models.own import is_users_code
from eegbench.settings import locate

_TRUSTED_PACKAGES = ("sklearn", "pyriemann", "mne", "numpy", "scipy", "collections")


class SklearnModel(Estimator):
    """Gives the estimator (windows, channels, times) arrays, and saves it with skops."""

    def __init__(self, estimator: BaseEstimator, targets: list[str]) -> None:
        self._estimator, self._loaded_from = estimator, None
        self._packages = {*_TRUSTED_PACKAGES, *(target.partition(".")[0] for target in targets)}
        self.continuous = is_regressor(estimator)
        self.tasks = ("regression",) if self.continuous else ("classification",)

    def fit(self, data: TrainingSet) -> None:
        import skops.io  # takes seconds

        x, y = data.features(lambda batch: batch.astype(np.float64)), data.y
        if self.continuous:
            known = np.isfinite(y).all(axis=1)
            x, y = x[known], y[known, 0] if y.shape[1] == 1 else y[known]
        self.state = {"skops": np.frombuffer(skops.io.dumps(self._estimator.fit(x, y)), np.uint8)}

    def _fitted(self) -> Any:
        """Always the saved form, so that what is tested is what is kept."""
        import skops.io

        if self._loaded_from is not self.state:
            content = self.state["skops"].tobytes()
            unknown = skops.io.get_untrusted_types(data=content)
            if refused := [name for name in unknown if not self._trusts(name)]:
                raise UserError(f"The estimator holds {listing(refused)}, which a decoder file may not run.")
            try:
                self._estimator = skops.io.loads(content, trusted=unknown)
            except Exception as error:
                raise UserError(f"The estimator cannot be saved without pickle: {first_line(error)}") from error
            self._loaded_from = self.state  # type: ignore[assignment]
        return self._estimator

    def _trusts(self, name: str) -> bool:
        if name.partition(".")[0] not in self._packages:
            return False
        thing = locate(name)
        return inspect.isclass(thing) or isinstance(thing, np.ufunc) or is_users_code(thing)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        estimator, x = self._fitted(), x.astype(np.float64)
        if self.continuous:
            return np.asarray(estimator.predict(x)).reshape(len(x), -1)
        if hasattr(estimator, "predict_proba"):
            return np.asarray(np.log(np.maximum(estimator.predict_proba(x), 1e-12)))
        if hasattr(estimator, "decision_function"):
            margins = estimator.decision_function(x)
            return np.stack([-margins, margins], 1) / 2 if margins.ndim == 1 else np.asarray(margins)
        return np.where(estimator.predict(x)[:, None] == estimator.classes_, 0.0, -30.0)

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return 2 * n_chans * n_times

    def n_parameters(self) -> int:
        """The numbers in the fitted arrays of the estimator and its parts."""
        parts = [self._fitted(), *self._fitted().get_params().values()]
        fitted = (vars(part) for part in parts if isinstance(part, BaseEstimator))
        return sum(
            value.size
            for attributes in fitted
            for name, value in attributes.items()
            if name.endswith("_") and isinstance(value, np.ndarray)
        )
