import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from eegbench.stats.metrics import class_scores, confusion, scores_by_class, value_scores


@pytest.mark.parametrize("seed", range(12))
def test_class_scores_equal_scikit_learns(seed):
    rng, n_classes = np.random.default_rng(seed), 2 + seed % 3
    true = np.concatenate([np.arange(n_classes), rng.choice(n_classes, 25, p=rng.dirichlet(np.ones(n_classes)))])
    probabilities = rng.integers(1, 5, (len(true), n_classes)).astype(float)
    probabilities /= probabilities.sum(1, keepdims=True)
    predicted = probabilities.argmax(1)
    macro = metrics.precision_recall_fscore_support(true, predicted, average="macro", zero_division=0)
    expected = dict(zip(("precision", "recall", "f1"), macro, strict=False)) | {
        "accuracy": metrics.accuracy_score(true, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(true, predicted),
        "kappa": metrics.cohen_kappa_score(true, predicted),
        "auc": metrics.roc_auc_score(np.eye(n_classes)[true], probabilities),
    }
    assert class_scores(true, probabilities) == pytest.approx(expected)
    np.testing.assert_array_equal(confusion(true, predicted, n_classes), metrics.confusion_matrix(true, predicted))


def test_what_one_class_leaves_undefined_is_left_out():
    scores = class_scores(np.zeros(3, int), np.array([[0.9, 0.1], [0.8, 0.2], [0.2, 0.8]]))
    assert scores["accuracy"] == pytest.approx(2 / 3) and not {"auc", "kappa"} & set(scores)


def test_each_tested_class_has_scikit_learns_scores():
    rng = np.random.default_rng(0)
    true, probabilities = rng.choice([0, 2, 3], 40), rng.dirichlet(np.ones(4), 40)
    expected = {}
    for label in (0, 2, 3):
        is_it, is_called = true == label, probabilities.argmax(1) == label
        binary = metrics.precision_recall_fscore_support(is_it, is_called, average="binary")
        expected |= {
            ("abcd"[label], name): value for name, value in zip(("precision", "recall", "f1"), binary[:3], strict=True)
        }
        expected["abcd"[label], "auc"] = metrics.roc_auc_score(is_it, probabilities[:, label])
    found = {(name, metric): value for name, metric, value in scores_by_class(true, probabilities, "abcd")}
    assert found == pytest.approx(expected)


def test_value_scores_skip_gaps():
    true, predicted = np.random.default_rng(0).standard_normal((2, 50))
    expected = {
        "r": stats.pearsonr(true[5:], predicted[5:])[0],
        "rmse": metrics.root_mean_squared_error(true[5:], predicted[5:]),
        "r2": metrics.r2_score(true[5:], predicted[5:]),
    }
    true[:5] = np.nan
    assert value_scores(true, predicted) == pytest.approx(expected)
