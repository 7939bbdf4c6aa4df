"""The Monte-Carlo study of Petrosyan et al. (2021): which patterns match the sources as the noise grows?"""

import argparse
from pathlib import Path

import pandas as pd
from running import print_table, table_of, train


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    parser.add_argument("--runs", type=int, default=10, help="random mixings at each level")
    parser.add_argument("--noise", type=float, nargs="+", default=[0, 0.5, 1, 2])
    parser.add_argument("overrides", nargs="*", help="further overrides, such as training.max_epochs=9")
    given, rows = parser.parse_args(), []
    for noise in given.noise:
        study = [
            "dataset=sim_envelopes",
            "model=envelope_net",
            f"dataset.n_subjects={given.runs}",
            f"dataset.noise={noise}",
        ]
        run = train(
            given.home,
            f"monte-carlo-{noise}",
            [*study, "explain.methods=[patterns]", "audit=none", "baseline=none", *given.overrides],
        )
        means = table_of(run, "explain/pattern_recovery").groupby("kind", sort=False)["r"].mean()
        rows.append({"noise": f"{noise:g}", "decoding r": run.summary["scores"]["r"], **means})
    print_table(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
