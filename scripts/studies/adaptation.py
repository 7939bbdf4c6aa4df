"""Adapting during the test, on three real data sets. Prints the tables of docs/adaptation.md.

`labels` sets supervised against online adaptation. `entropy` and `shares` try what eegbench does not offer: further
learning without labels, and other ways to re-centre when one class is much commoner than the other.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from real_sets import overrides_for
from scipy.special import softmax
from study_tools import print_table, table_of, train
from torch import nn

from eegbench.config.schema import check_config
from eegbench.decoder import Decoder, read_decoder
from eegbench.decoder.adaptation import Follower
from eegbench.decoder.learning import learner_of
from eegbench.decoder.running_features import RunningFeatures
from eegbench.results.run_folder import RunFolder
from eegbench.runtime.workers import Workers
from eegbench.study.preparing import prepare_cohort

SETS = ("physionet", "ds003810", "bciiv2b")
CHOSEN_ON, JUDGED_ON = "bciiv2b", ("physionet", "ds003810")
RECIPES = ("recommended", "recommended_network")
SCORES_ALONE = ("audit=none", "explain=none", "stats=none", "baseline=none", "compute.workers=1")
RATES = {"recommended": (0.003, 0.03, 0.3), "recommended_network": (1e-4, 1e-3, 1e-2)}  # of Adam
LATEST_TRIALS, TEMPERATURE = 8, 2.0  # of a step on the entropy
RARE_SHARE = 0.2


class Session(NamedTuple):
    """A decoder, and all the trials that it was tested on as one stream."""

    subject: str
    decoder: Decoder
    x: np.ndarray
    y: np.ndarray


Method = Callable[[Session], np.ndarray]  # gives the probabilities (trials, classes)


@cache
def run_of(home: Path, name: str, recipe: str, strategy: str, adapt: str = "supervised", seed: int = 0) -> RunFolder:
    choices = [f"experiment={recipe}", f"strategy={strategy}", f"strategy.adapt={adapt}", f"seed={seed}"]
    folder = f"{name}-{recipe}-{strategy}-{adapt}-{seed}"
    return train(home, folder, [*overrides_for(name, home), *choices, *SCORES_ALONE, "training.calibration_folds=0"])


def sessions_of(run: RunFolder) -> list[Session]:
    study, found = check_config(run.config), []
    with closing(Workers(study.compute)) as workers:
        cohort = prepare_cohort(
            study.source, study.pipeline, study.store, workers, None, study.strategy.shares_decoders
        )
    predictions = pd.read_parquet(run.path / "predictions.parquet")
    for subject, fold, path in pd.read_csv(run.path / "decoders/index.csv", dtype=str)[
        ["subject", "fold", "path"]
    ].values:
        tested = predictions[predictions["subject"] == subject]
        tested = tested if study.strategy.name == "loso" else tested[tested["fold"] == int(fold)]
        decoder = read_decoder(run.path / path)
        examples = decoder.examples(cohort[subject], sorted(tested["trial"]))
        found.append(Session(subject, decoder, examples.batch(np.arange(len(examples))), examples.y))
    return found


def balanced_accuracy(sessions: Sequence[Session], probabilities: Sequence[np.ndarray]) -> float:
    """The mean over subjects."""
    hits = pd.concat(
        pd.DataFrame({"subject": session.subject, "true": session.y, "hit": given.argmax(1) == session.y})
        for session, given in zip(sessions, probabilities, strict=True)
    )
    return float(hits.groupby(["subject", "true"])["hit"].mean().mean())


def score(sessions: Sequence[Session], method: Method) -> float:
    return balanced_accuracy(sessions, list(map(method, sessions)))


def follower_of(session: Session) -> Follower:
    assert session.decoder.reference is not None
    return Follower(session.decoder.model, session.decoder.reference)


def online(session: Session) -> np.ndarray:
    return np.asarray(softmax(follower_of(session)(session.x), 1))


def labels_table(home: Path, settings: Sequence[str]) -> Iterator[dict[str, str]]:
    for recipe, strategy in (setting.split(":") for setting in settings):
        row = {"Recipe": f"`{recipe}`", "Strategy": f"`{strategy}`"}
        means = [table_of(run_of(home, name, recipe, strategy), "adaptation").mean(numeric_only=True) for name in SETS]
        for name, mean in zip([*SETS, "Mean"], [*means, pd.DataFrame(means).mean()], strict=True):
            row[name] = f"{mean['without_labels']:.3f} → {mean['accuracy']:.3f}"
        yield row | {"`order_gain`": ", ".join(f"{mean['order_gain']:.3f}" for mean in means)}


def entropy_loss(logits: torch.Tensor) -> torch.Tensor:
    """Low if each trial is decided firmly, and all classes are named equally often."""
    probabilities = (logits / TEMPERATURE).softmax(1)
    return torch.special.entr(probabilities + 1e-9).sum(1).mean() - torch.special.entr(probabilities.mean(0)).sum()


def with_entropy(session: Session, rate: float) -> np.ndarray:
    """After each trial, one step on the latest few. A network changes all its weights, and the recipe a correction."""
    follower, outputs = follower_of(session), []
    network = follower.as_it_stands()[0]
    if not isinstance(network, nn.Module):
        return correction_with_entropy(session, rate)
    optimiser = torch.optim.Adam(network.parameters(), rate)
    for n_seen, window in enumerate(session.x, 1):
        outputs.append(follower(window[None])[0])
        if n_seen >= LATEST_TRIALS:
            latest = follower.as_it_stands()[1] @ session.x[n_seen - LATEST_TRIALS : n_seen]
            optimiser.zero_grad()
            entropy_loss(network(torch.tensor(latest, dtype=torch.float32))).backward()
            optimiser.step()
    return np.asarray(softmax(outputs, 1))


_MEASURED: dict[int, tuple[torch.Tensor, torch.Tensor]] = {}  # by session, as they serve each rate


def correction_with_entropy(session: Session, rate: float) -> np.ndarray:
    decoder, outputs = session.decoder, []
    assert decoder.reference is not None
    if id(session) not in _MEASURED:
        measure = RunningFeatures(decoder.info.shape, decoder.reference.base, {})
        measured = np.array([measure(window[None], 1.0) for window in session.x], float)
        _MEASURED[id(session)] = torch.tensor(measured), torch.tensor(follower_of(session)(session.x))
    features, logits = _MEASURED[id(session)]
    weights = torch.zeros(features.shape[1], logits.shape[1], dtype=features.dtype, requires_grad=True)
    optimiser = torch.optim.Adam([weights], rate / features.shape[1] ** 0.5)
    for n_seen in range(1, 1 + len(logits)):
        latest = slice(max(0, n_seen - LATEST_TRIALS), n_seen)
        corrected = logits[latest] + features[latest] @ weights
        outputs.append(corrected[-1].detach().numpy())
        if n_seen >= LATEST_TRIALS:
            optimiser.zero_grad()
            entropy_loss(corrected).backward()
            optimiser.step()
    return np.asarray(softmax(outputs, 1))


def spectral_mean(members: np.ndarray) -> np.ndarray:
    """Of probabilities (members, trials, 2). A member counts by how it has agreed with the others so far."""
    combined = members.mean(0)
    for n_seen in range(len(members) + 1, 1 + members.shape[1]):
        leading = np.linalg.eigh(np.cov(members[:, :n_seen, 0]))[1][:, -1]
        combined[n_seen - 1] = np.average(members[:, n_seen - 1], 0, np.abs(leading) + 1e-12)
    return np.asarray(combined)


def entropy_table(home: Path) -> pd.DataFrame:
    """Leave one subject out. The rate is the best one on `CHOSEN_ON`."""
    rows: dict[str, dict[str, float]] = {}
    for recipe in RECIPES:
        sessions = {name: sessions_of(run_of(home, name, recipe, "loso")) for name in SETS}
        by_rate = {rate: score(sessions[CHOSEN_ON], partial(with_entropy, rate=rate)) for rate in RATES[recipe]}
        print(f"{recipe} on {CHOSEN_ON}: {score(sessions[CHOSEN_ON], online)} online; by rate {by_rate}", flush=True)
        method = partial(with_entropy, rate=max(by_rate, key=by_rate.__getitem__))
        if recipe == "recommended":
            rows[f"`{recipe}`, `online`"] = {name: score(sessions[name], online) for name in JUDGED_ON}
            rows[f"`{recipe}`, with entropy"] = {name: score(sessions[name], method) for name in JUDGED_ON}
            _MEASURED.clear()
            continue
        for name in JUDGED_ON:
            seeds = [sessions[name], *(sessions_of(run_of(home, name, recipe, "loso", "online", n)) for n in (1, 2))]
            for row, value in ensemble_scores(seeds, method).items():
                rows.setdefault(f"`{recipe}`, {row}", {})[name] = value
    return pd.DataFrame(rows).T.reset_index(names="Decoder")


def ensemble_scores(seeds: Sequence[Sequence[Session]], method: Method) -> dict[str, float]:
    """Single networks count as the mean over the seeds."""
    plain, adapted = ([list(map(how, sessions)) for sessions in seeds] for how in (online, method))
    of = partial(balanced_accuracy, seeds[0])
    return {
        "`online`": float(np.mean(list(map(of, plain)))),
        "with entropy": float(np.mean(list(map(of, adapted)))),
        "mean of three": of([np.mean(members, 0) for members in zip(*plain, strict=True)]),
        "three with entropy, weighted": of([spectral_mean(np.array(m)) for m in zip(*adapted, strict=True)]),
    }


def with_rare_class(sessions: Sequence[Session]) -> list[Session]:
    """Each session twice, with most trials of one class or of the other left out."""
    rng, thinned = np.random.default_rng(0), []
    for session in sessions:
        for rare in (0, 1):
            (of_class,) = np.nonzero(session.y == rare)
            n_kept = round((len(session.y) - len(of_class)) * RARE_SHARE / (1 - RARE_SHARE))
            kept = np.setdiff1d(np.arange(len(session.y)), rng.permutation(of_class)[n_kept:])
            thinned.append(session._replace(subject=f"{session.subject}/{rare}", x=session.x[kept], y=session.y[kept]))
    return thinned


def fixed(session: Session) -> np.ndarray:
    assert not isinstance(session.decoder.model, nn.Module)
    return np.asarray(softmax(session.decoder.model(session.x), 1))


def aligned_alone(session: Session) -> np.ndarray:
    """The trials are aligned, but the mean output is not held."""
    reference = session.decoder.reference
    assert reference is not None
    unheld = replace(session.decoder, reference=replace(reference, outputs=0 * reference.outputs))
    return online(session._replace(decoder=unheld))


def weighted_by_prediction(session: Session) -> np.ndarray:
    """In the running means, a trial counts less the more often its predicted class has been predicted."""
    follower, counts, outputs = follower_of(session), np.ones(2), []
    for window in session.x:
        predicted = follower(window[None], 0.0).argmax()
        counts[predicted] += 1
        outputs.append(follower(window[None], counts.mean() / counts[predicted])[0])
    return np.asarray(softmax(outputs, 1))


def supervised(session: Session) -> np.ndarray:
    learner, outputs = learner_of(session.decoder.follower()), []
    for window, label in zip(session.x, session.y, strict=True):
        outputs.append(learner.decide(window[None]))
        learner.learn(label)
    return np.array(outputs)


def shares_table(home: Path) -> pd.DataFrame:
    """The recipe within subject. A cell has the balanced accuracy with equal shares, and with one rare class."""
    methods: dict[str, tuple[str, Method]] = {
        "`none`": ("none", fixed),
        "`online`": ("supervised", online),
        "`online`, mean output not held": ("supervised", aligned_alone),
        "`online`, trials weighted by their predicted class": ("supervised", weighted_by_prediction),
        "`supervised`": ("supervised", supervised),
    }
    rows: dict[str, dict[str, str]] = {}
    for name in ("ds003810", "bciiv2b"):  # a run of PhysioNet would keep two trials of the rare class
        sessions = {
            adapt: sessions_of(run_of(home, name, "recommended", "ws", adapt)) for adapt in ("none", "supervised")
        }
        for row, (adapt, method) in methods.items():
            equal, unequal = score(sessions[adapt], method), score(with_rare_class(sessions[adapt]), method)
            rows.setdefault(row, {})[name] = f"{equal:.3f}, {unequal:.3f}"
    return pd.DataFrame(rows).T.reset_index(names="Adaptation")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["labels", "entropy", "shares"])
    settings = [f"{recipe}:{strategy}" for recipe in RECIPES for strategy in ("ws", "tl_ws", "loso")]
    settings.remove("recommended_network:ws")
    parser.add_argument("settings", nargs="*", default=settings, metavar="RECIPE:STRATEGY", help="rows of `labels`")
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    given = parser.parse_args()
    torch.set_num_threads(1)
    if given.table == "labels":
        print_table(pd.DataFrame(labels_table(given.home, given.settings)))
    else:
        print_table(entropy_table(given.home) if given.table == "entropy" else shares_table(given.home))


if __name__ == "__main__":
    main()
