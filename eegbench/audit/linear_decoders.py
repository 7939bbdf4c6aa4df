"""Control decoders whose predictions are linear in the training labels.

Retraining one on permuted labels is then one matrix product, so every control gets a true permutation test. The
binomial test would flag too often, as the folds of a cross-validation are not independent.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.covariance import ledoit_wolf

Smoother = Callable[[np.ndarray], np.ndarray]  # (training rows, columns) → (test rows, columns)
_NEAR_IN_TIME, _NEAR_IN_PLACE = 2.0, 0.7  # in trials
_WIDTH_OF_A_TREND, _MOST_MOMENTS = 0.15, 400


def shrunk_regression(train: np.ndarray, test: np.ndarray) -> Smoother:
    """Least squares with a Ledoit-Wolf covariance; for classes this is shrinkage LDA."""
    centre, spread = train.mean(0), train.std(0)
    spread = np.where(spread > 0, spread, np.inf)
    train, test = (np.clip((rows - centre) / spread, -5, 5, dtype=float) for rows in (train, test))
    covariance = ledoit_wolf(train, assume_centered=True)[0] + 1e-3 * np.eye(train.shape[1])
    projected = np.linalg.solve(covariance, test.T).T / len(train)
    return lambda y: np.linalg.multi_dot([projected, train.T, y])


def neighbours_in_order(train: pd.DataFrame, test: pd.DataFrame) -> Smoother:
    """Votes from trials nearby in time, and from those at the same place in another run or session.

    Both tables have the columns subject, session, run, and a trial's place in each: in_subject, in_session, in_run.
    """

    def same(column: str) -> np.ndarray:
        numbers = pd.factorize(np.concatenate([train[column], test[column]]))[0]
        return np.asarray(numbers[len(train) :, None] == numbers[: len(train)])

    def near(column: str, reach: float) -> np.ndarray:
        return np.asarray(np.exp(-np.abs(test[column].to_numpy()[:, None] - train[column].to_numpy()) / reach))

    in_session = same("subject") & same("session")
    in_run = in_session & same("run")
    votes = in_run * near("in_subject", _NEAR_IN_TIME)
    votes += ~in_run * near("in_run", _NEAR_IN_PLACE)
    votes += ~in_session * near("in_session", _NEAR_IN_PLACE)
    return lambda y: np.asarray(votes @ y)


def neighbours_in_time(train: pd.DataFrame, test: pd.DataFrame) -> Smoother:
    """Votes from the trials just before and after, which share the slow changes of the recording."""
    keys = ["subject", "segment"]
    segments = pd.concat([train[keys], test[keys]]).groupby(keys).ngroup().to_numpy()
    distance = np.abs(test["in_subject"].to_numpy()[:, None] - train["in_subject"].to_numpy())
    rows, columns = np.nonzero(
        (segments[len(train) :, None] == segments[: len(train)]) & (distance < 40 * _NEAR_IN_TIME)
    )
    votes = sparse.csr_array((np.exp(-distance[rows, columns] / _NEAR_IN_TIME), (rows, columns)), distance.shape)
    return lambda y: np.asarray(votes @ y)


def trend_in_time(train: np.ndarray, test: np.ndarray) -> Smoother:
    """Votes from trials that are about as early or late; both arrays run from 0 to 1.

    It is too smooth to follow classes that alternate, as drift is.
    """
    # Thousands of trials share a few hundred moments, so that the work does not grow with the square of their number.
    if len(train) > _MOST_MOMENTS:
        train = np.round(train * _MOST_MOMENTS) / _MOST_MOMENTS
    moments, places = np.unique(train, return_inverse=True)
    totals = sparse.csr_array((np.ones(len(train)), (places, np.arange(len(train)))))
    votes = np.exp(-(((test[:, None] - moments) / _WIDTH_OF_A_TREND) ** 2) / 2)
    return lambda y: np.asarray(votes @ (totals @ y))
