"""Decisions on a stream, and what causal steps cost, on the real recordings. Prints the tables of docs/live.md."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from real_sets import NULL_SETS, null_overrides_for, overrides_for
from study_tools import print_table, table_of, train

from eegbench.results.run_folder import RunFolder

SCORES_ALONE = ("audit=none", "explain=none", "stats=none", "baseline=none", "compute.workers=1")
WITH_CUES = ["offline_causal", "live", "delay", "timed_out"]
WITHOUT_CUES = ["hits", "hits_by_chance", "hit_delay", "false_activations_a_minute", "minutes_at_rest"]
SELF_PACED = ["live", "detected", "detected_by_chance", "false_detections_a_minute", "lead", "detection_p"]
RULES = {"chosen": [], "fixed": ["live.threshold=0.75", "live.dwell=0.5"]}


def run_of(home: Path, name: str, overrides: Sequence[str]) -> RunFolder:
    data = null_overrides_for(name, home) if name in NULL_SETS else overrides_for(name, home)
    keys = {override.partition("=")[0] for override in overrides}
    data = [override for override in data if override.partition("=")[0] not in keys]
    run = train(home, f"live-{name}", [*data, *SCORES_ALONE, *overrides])
    if run.record.failures:
        raise SystemExit(run.record.failures[0])
    return run


def decisions(home: Path, name: str, recipe: str, rule: str, overrides: Sequence[str]) -> None:
    """A row for each subject, and their mean."""
    keys = [f"experiment={recipe}", "preprocess.causal=true", "live=replay", *RULES[rule], *overrides]
    table = table_of(run_of(home, name, keys), "live").set_index("subject")
    table = table[SELF_PACED if "detected" in table else WITH_CUES + WITHOUT_CUES]
    print(f"\n{name}, {recipe}, {rule} rule", *overrides)
    print_table(pd.concat([table, table.mean().to_frame("mean").T]).round(3).reset_index(names="subject"))


def causal_cost(home: Path, name: str, recipe: str, overrides: Sequence[str]) -> dict[str, object]:
    """The recipe's score as it is and in its causal form."""
    row: dict[str, object] = {"data": name, "recipe": recipe}
    for column, is_causal in (("as it is", False), ("causal", True)):
        keys = [f"experiment={recipe}", f"preprocess.causal={is_causal}", "live=none", *overrides]
        headline = run_of(home, name, keys).record.headline
        assert headline is not None
        row[column] = round(headline.value, 3)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["decisions", "causal"])
    parser.add_argument("overrides", nargs="*", help="further keys for every run")
    parser.add_argument("--sets", nargs="+", default=["physionet", "ds003810"])
    parser.add_argument("--recipes", nargs="+", default=["recommended"])
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    given = parser.parse_args()
    cases = [(name, recipe) for recipe in given.recipes for name in given.sets]
    if given.part == "causal":
        print_table(pd.DataFrame(causal_cost(given.home, name, recipe, given.overrides) for name, recipe in cases))
        return
    for name, recipe in cases:
        for rule in given.rules:
            decisions(given.home, name, recipe, rule, given.overrides)


if __name__ == "__main__":
    main()
