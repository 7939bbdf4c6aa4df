"""Every decoder and recipe on the real recordings. Prints the tables of docs/recommended.md and docs/models.md.

Fits stay in the store, so a study that is stopped goes on where it was.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from real_sets import NULL_SETS, null_overrides_for, overrides_for
from scipy import stats
from study_tools import print_table, table_of, train

from eegbench.stats.metrics import ACCURACY, PEARSON_R
from eegbench.stats.reliability import calibration_error, pooled_bins

SETS = ("physionet", "ds003810", "bciiv2b")
SCORES_ALONE = ("audit=none", "explain=none", "stats=none", "baseline=none")
RECIPES = ("recommended", "recommended_network", "recommended_v1")
CLASSICAL = ("riemann_lr", "fbcsp_rlda", "slow_lda")
NETWORKS = (
    "sinc_shallownet", "eegnet", "ms_sinc_shallownet", "envelope_net", "shallow_convnet", "deep_convnet",
    "source_cnn", "eegnet_lstm", "stacked_gru", "stacked_lstm",
)  # fmt: skip
CONTINUOUS_SETS = ("dorsiflexion", "knee_sitting", "knee_standing", "knee_walking", "m1_spikes")
REGRESSORS = (
    "recommended_continuous", "recommended_envelope_net", "recommended_ms_sinc", "wiener", "kalman", "ridge",
    "envelope_net", "pls_ukf",
)  # fmt: skip
N_SEEDS = {("recommended_network", "online"): 3}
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
    scores = run.scores[run.scores["metric"] == ACCURACY]
    unit = "subject" if scores["subject"].nunique() > 1 else "fold"
    return scores.groupby(unit)["value"].mean().to_numpy(), table_of(run, "fits")["train_seconds"].mean()


def with_margin(values: np.ndarray) -> str:
    """The mean, with half the width of its 95% interval."""
    return f"{values.mean():.3f} ±{stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.2f}"


def choices_of(decoder: str) -> list[str]:
    """Networks outside a recipe train briefly and within each subject, at 80 Hz; transfer would take them hours."""
    if decoder in RECIPES:
        return [f"experiment={decoder}", "strategy=tl_ws"]
    if decoder in CLASSICAL:
        band = "slow" if decoder == "slow_lda" else "smr"
        return [f"model={decoder}", f"preprocess={band}", f"strategy={'tl_ws' if decoder == 'riemann_lr' else 'ws'}"]
    shrink = [] if decoder.startswith("stacked") else ["++model.fit_window=true"]
    return [f"model={decoder}", "preprocess=smr_80hz", "strategy=ws", "training=short", *shrink]


def cells_of(home: Path, decoder: str, adapt: str) -> Iterator[str]:
    """The decoder's row: its score on each data set, and then the seconds of a fit."""
    choices, seconds = [*choices_of(decoder), f"strategy.adapt={adapt}"], []
    choices.append(f"strategy.repeats={N_SEEDS.get((decoder, adapt), 1)}")
    for name in SETS:
        values, took = accuracies(home, name, choices)
        seconds.append(took)
        yield with_margin(values)
    alone = [
        choice for choice in choices if not choice.startswith(("strategy=", "preprocess="))
    ]  # one subject, slow potentials
    yield with_margin(accuracies(home, "bci2_fingers", [*alone, "preprocess=scaled"])[0])
    yield f"{np.mean(seconds):.1f}"


def print_leaderboard(home: Path, decoders: Sequence[str]) -> None:
    print(f"| Decoder | `adapt` | {' | '.join(SETS)} | bci2_fingers | Seconds a fit |\n" + "|---" * 7 + "|")
    for decoder in decoders:
        for adapt in ("none", "online"):
            print(f"| `{decoder}` | {adapt} | {' | '.join(cells_of(home, decoder, adapt))} |", flush=True)


def regressor_cell(home: Path, decoder: str, name: str) -> str:
    """The mean r, with R² and the RMSE."""
    choice = f"{'experiment' if decoder.startswith('recommended') else 'model'}={decoder}"
    run = train(home, name, [choice, *overrides_for(name, home), *SCORES_ALONE, "live=none"])
    means = run.scores.groupby("metric")["value"].mean()
    return f"{means[PEARSON_R]:.3f} (R² {means['r2']:.2f}, RMSE {means['rmse']:.1f})"


def print_regressors(home: Path, decoders: Sequence[str]) -> None:
    print(f"| Decoder | {' | '.join(CONTINUOUS_SETS)} |\n" + "|---" * (1 + len(CONTINUOUS_SETS)) + "|")
    for decoder in decoders:
        cells = (regressor_cell(home, decoder, name) for name in CONTINUOUS_SETS)
        print(f"| `{decoder}` | {' | '.join(cells)} |", flush=True)


def leave_one_set_out(home: Path) -> pd.DataFrame:
    """Each set is scored with the setting that does best on the other two."""
    recipe = ["experiment=recommended", "strategy=tl_ws", "strategy.adapt=online"]
    table = pd.DataFrame(
        {name: [accuracies(home, name, recipe + setting)[0].mean() for setting in SETTINGS.values()] for name in SETS},
        list(SETTINGS),
    )
    chosen = {name: table.drop(columns=name).mean(axis=1).idxmax() for name in SETS}
    text = table.map("{:.3f}".format)
    text.loc["chosen on the other two sets"] = [
        f"{text.loc[setting, name]} ({setting})" for name, setting in chosen.items()
    ]
    return text.reset_index(names="Setting")


def confidence_row(home: Path, recipe: str, name: str, overrides: Sequence[str]) -> str:
    """The recipe's validation score, test score and confidence on one data set."""
    data = null_overrides_for(name, home) if name in NULL_SETS else overrides_for(name, home)
    run = train(home, name, [f"experiment={recipe}", *data, *SCORES_ALONE, "live=none", *overrides])
    cells = [f"{run.record.validation_score:.3f}", f"{run.record.scores[run.headline[0]]:.3f}", "", "", ""]
    if not run.record.continuous:
        table, bins = table_of(run, "confidence"), table_of(run, "reliability")
        mean, sure = np.average(table[["mean_confidence", "share_sure"]], 0, table["n_trials"])
        cells[2:] = f"{mean:.3f}", f"{sure:.1%}", f"{calibration_error(pooled_bins(bins)):.3f}"
    return f"| `{recipe}` | {name} | {' | '.join(cells)} |"


def print_confidence(home: Path, recipes: Sequence[str], sets: Sequence[str], overrides: Sequence[str]) -> None:
    print("| Recipe | Data | Validation | Test | Confidence | Sure | Calibration error |\n" + "|---" * 7 + "|")
    for recipe in recipes:
        for name in sets:
            print(confidence_row(home, recipe, name, overrides), flush=True)


if __name__ == "__main__":
    everything = (*RECIPES, *CLASSICAL, *NETWORKS)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoders", nargs="*", default=everything)
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    parser.add_argument("--settings", action="store_true", help="compare settings of the recipe instead")
    parser.add_argument("--regressors", action="store_true", help="score the decoders of continuous targets instead")
    parser.add_argument("--confidence", nargs="+", metavar="SET", help="judge the recipes' confidence on these sets")
    parser.add_argument("--overrides", nargs="+", default=[], help="for --confidence, such as strategy=tl_ws")
    arguments = parser.parse_args()
    home = arguments.home.resolve()
    if arguments.settings:
        print_table(leave_one_set_out(home))
    elif arguments.regressors:
        print_regressors(home, REGRESSORS if arguments.decoders is everything else arguments.decoders)
    elif arguments.confidence:
        recipes = RECIPES if arguments.decoders is everything else arguments.decoders
        print_confidence(home, recipes, arguments.confidence, arguments.overrides)
    else:
        print_leaderboard(home, arguments.decoders)
