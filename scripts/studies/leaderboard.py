"""Every classifier and recipe on the real recordings. Prints the tables of docs/recommended.md.

Fits stay in the store, so a study that is stopped goes on where it was.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from real_sets import overrides_for
from running import print_table, table_of, train
from scipy import stats

SETS = ("physionet", "ds003810", "bciiv2b")
SCORES_ALONE = ("audit=none", "explain=none", "stats=none", "baseline=none")
RECIPES = ("recommended", "recommended_network", "recommended_v1")
MODELS = ("riemann_lr", "fbcsp_rlda", "slow_lda", "sinc_shallownet", "eegnet")
LARGE_MODELS = ("ms_sinc_shallownet", "envelope_net", "shallow_convnet", "deep_convnet")
RECURRENT_AND_SOURCE_MODELS = ("eegnet_lstm", "stacked_gru", "stacked_lstm", "source_cnn")
WITHOUT_TRANSFER = ("fbcsp_rlda", "slow_lda")
N_SEEDS = {"recommended_network": 3}
SETTINGS = {
    "as shipped": [],
    "three wide bands": ["model.bands=[[8,32],[8,14],[14,32]]"],
    "the whole window alone": ["model.parts=[[0,1]]"],
    "no priors": ["model.priors=[none]"],
    "plain average": ["model.combine=average"],
    "the best candidate": ["model.combine=best"],
    "three times the penalty": ["model.penalty=3"],
}


def accuracies(home: Path, name: str, overrides: Sequence[str]) -> tuple[np.ndarray, float]:
    """Each subject's accuracy (for one subject, each fold's), and the mean seconds of a fit."""
    run = train(home, name, [*overrides_for(name, home), *overrides, *SCORES_ALONE])
    scores = run.scores[run.scores["metric"] == "accuracy"]
    unit = "subject" if scores["subject"].nunique() > 1 else "fold"
    return scores.groupby(unit)["value"].mean().to_numpy(), table_of(run, "fits")["train_seconds"].mean()


def with_margin(values: np.ndarray) -> str:
    return f"{values.mean():.3f} ±{stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.2f}"


def row_of(home: Path, decoder: str) -> dict[str, str]:
    is_recipe, row, seconds = decoder in RECIPES, {"Decoder": f"`{decoder}`"}, []
    choice = [f"experiment={decoder}"] if is_recipe else [f"model={decoder}"]
    choice.append(f"strategy.repeats={N_SEEDS.get(decoder, 1)}")
    strategy = "ws" if decoder in WITHOUT_TRANSFER else "tl_ws"
    band = [] if is_recipe else ["preprocess=slow" if decoder == "slow_lda" else "preprocess=smr"]
    if not is_recipe and decoder not in ("riemann_lr", *WITHOUT_TRANSFER):
        choice.append("++model.fit_window=true" if not decoder.startswith("stacked") else "training.patience=30")
    for name in SETS:
        for adapt in ("none", "online"):
            values, took = accuracies(home, name, [*choice, *band, f"strategy={strategy}", f"strategy.adapt={adapt}"])
            row[name if adapt == "none" else f"{name}, online"] = with_margin(values)
            seconds.append(took)
    for adapt in ("none", "online"):
        values, _ = accuracies(home, "bci2_fingers", [*choice, "preprocess=scaled", f"strategy.adapt={adapt}"])
        row["bci2_fingers" if adapt == "none" else "bci2_fingers, online"] = with_margin(values)
    return row | {"Seconds a fit": f"{np.mean(seconds):.1f}"}


def leave_one_set_out(home: Path) -> pd.DataFrame:
    """Each set is scored with the setting that does best on the other two."""
    recipe = ["experiment=recommended", "strategy=tl_ws", "strategy.adapt=online"]
    table = pd.DataFrame(
        {name: [accuracies(home, name, recipe + own)[0].mean() for own in SETTINGS.values()] for name in SETS},
        list(SETTINGS),
    )
    chosen = {name: table.drop(columns=name).mean(axis=1).idxmax() for name in SETS}
    text = table.map("{:.3f}".format)
    text.loc["chosen on the other two sets"] = [f"{text.loc[own, name]} ({own})" for name, own in chosen.items()]
    return text.reset_index(names="Setting")


if __name__ == "__main__":
    everything = (*RECIPES, *MODELS, *LARGE_MODELS, *RECURRENT_AND_SOURCE_MODELS)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoders", nargs="*", default=everything)
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    parser.add_argument("--settings", action="store_true", help="compare settings of the recipe instead")
    arguments = parser.parse_args()
    home = arguments.home.resolve()
    print_table(
        leave_one_set_out(home) if arguments.settings else pd.DataFrame(row_of(home, own) for own in arguments.decoders)
    )
