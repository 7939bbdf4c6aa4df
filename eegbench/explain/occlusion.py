"""Setting parts of the input to zero: named intervals (Fraternali et al.), or a sliding mask (Ieracitano et al.)."""

import numpy as np
import pandas as pd
import torch
from captum.attr import Occlusion
from sklearn.cluster import KMeans

from eegbench.explain.options import Ranges
from eegbench.explain.view import Tables, View, long_table
from eegbench.stats.metrics import confusion
from eegbench.training.inference import Predictions, model_outputs, run_model


def intervals_of(view: View) -> Ranges:
    """The intervals to occlude: those of `explain.intervals`, or else the window's halves."""
    start, stop = view.times[0], view.times[-1] + 1 / view.sfreq
    return view.options.intervals or {
        "first half": (start, (start + stop) / 2),
        "second half": ((start + stop) / 2, stop),
    }


def interval_occlusion(view: View) -> Tables:
    """Each confusion cell, as a share of its true class, with and without each interval."""
    classes = view.decoder.outputs

    def shares(predicted: Predictions) -> np.ndarray:
        counts = confusion(predicted.true, predicted.values.argmax(1), len(classes))
        return np.asarray(counts / np.where(counts.any(1), counts.sum(1), np.nan)[:, None])

    intact, tables = shares(view.decoder.predict_examples(view.examples)), []
    for name, (start, stop) in intervals_of(view).items():
        kept = ((view.times < start) | (view.times >= stop)).astype(np.float32)
        occluded = shares(view.decoder.predict_examples(view.examples, kept.__mul__))
        table = long_table(occluded, "share", interval=[name], true=classes, predicted=classes)
        tables.append(table.assign(change=(occluded - intact).ravel()).dropna())
    return {"occlusion": pd.concat(tables)}


def sliding_mask(view: View) -> Tables:
    """The fall in the class's probability under the mask, over the windows that the decoder got right."""
    model, examples = view.decoder.model, view.examples
    shape = np.array([examples.n_chans, examples.length])
    size = np.maximum(1, np.round(shape * view.options.mask_size)).astype(int)
    stride = np.clip(np.round(shape * view.options.mask_stride), 1, size).astype(int)
    occlusion = Occlusion(lambda x: torch.from_numpy(run_model(model, x.detach().numpy())).float().softmax(1))
    called, maps = model_outputs(model, examples).argmax(1), []
    for output, target in enumerate(view.decoder.outputs):
        right = np.flatnonzero((examples.y == output) & (called == output))
        if len(right):
            sums = [
                occlusion.attribute(x.detach(), tuple(size.tolist()), tuple(stride.tolist()), target=output)
                .sum(0)
                .numpy()
                for x in view.batches(right)
            ]
            mean, times = view.binned_in_time(np.sum(sums, axis=0) / len(right))
            maps.append(long_table(mean, "relevance", target=[target], channel=view.channels, time=times))
    return {"mask": pd.concat(maps)} if maps else {}


def segment(values: pd.Series, n_clusters: int) -> np.ndarray:
    """k-means on a map's values. Cluster 0 has the highest."""
    clusters = KMeans(min(n_clusters, values.nunique()), n_init=4, random_state=0).fit(values.to_numpy()[:, None])
    return np.asarray(np.argsort(np.argsort(-clusters.cluster_centers_[:, 0]))[clusters.labels_])
