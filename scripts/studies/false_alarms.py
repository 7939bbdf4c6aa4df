"""How often the audit and the shuffle test cry wolf on simulated data with nothing to find."""

import argparse
from collections import Counter
from pathlib import Path

from running import table_of, train

SMALL = ["model=riemann_lr", "dataset.n_trials=16", "explain=none", "training.validation=0", "compute.workers=1"]
DESIGNS = (["split=given"], ["split=by_run"], ["split=kfold"], ["split=by_session", "strategy=loso"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    parser.add_argument("--studies", type=int, default=100)
    given = parser.parse_args()
    flags = []
    for number in range(given.studies):
        clean = [f"dataset.seed={number}", f"seed={number}", "dataset.n_subjects=3", "preprocess=broadband"]
        run = train(given.home, "clean", [*SMALL, *clean, *DESIGNS[number % len(DESIGNS)], "stats=none"])
        flags.append(run.summary["audit"]["flags"])
    each = Counter(flag for raised in flags for flag in raised)
    print(f"Audit: {sum(map(bool, flags))} of {len(flags)} clean studies raised a flag: {dict(each)}", flush=True)

    empty = ["dataset.effect=0", "dataset.n_subjects=200", "dataset.channels=[C3,Cz,C4]", "stats.shuffles=19"]
    p = table_of(train(given.home, "no-information", [*SMALL, *empty, "audit=none"]), "chance")["p"]
    print(f"Shuffles: p <= 0.05 in {(p <= 0.05).sum()} of {len(p)} subjects; the mean p is {p.mean():.2f}")


if __name__ == "__main__":
    main()
