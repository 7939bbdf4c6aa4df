"""A tangent-space study on PhysioNet, in eegbench and in MOABB with pyRiemann. Needs a quiet machine."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SUBJECTS = list(range(1, 13))
BARE = "explain=none audit=none baseline=none figures=false tracking.enabled=false"


def moabb_study() -> float:
    """MOABB's own evaluations cannot split by run, so its paradigm gives the trials and scikit-learn splits them."""
    import numpy as np
    from joblib import Parallel, delayed
    from moabb.datasets import PhysionetMI
    from moabb.paradigms import LeftRightImagery
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
    from sklearn.pipeline import make_pipeline

    def accuracy(subject: int) -> float:
        dataset = PhysionetMI()
        dataset.feet_runs = []  # not needed for left against right
        x, y, about = LeftRightImagery(fmin=8, fmax=32, tmin=0.5, tmax=3.5).get_data(dataset, [subject])
        pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
        return float(cross_val_score(pipeline, x, y, groups=about["run"], cv=LeaveOneGroupOut()).mean())

    return float(np.mean(Parallel(-1)(delayed(accuracy)(subject) for subject in SUBJECTS)))


def timed(command: list[str], **variables: str) -> tuple[float, str]:
    """The seconds from start to exit, and what was printed."""
    started = time.perf_counter()
    printed = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - started, printed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="an MNE data folder with PhysioNet's subjects")
    if (data := parser.parse_args().data) is None:
        print(moabb_study())
        return
    # Imported only here: this file is also MOABB's side, whose time must not include them.
    from eegbench.results.summary import read_summary
    from eegbench.stats.metrics import ACCURACY

    with tempfile.TemporaryDirectory() as home:
        keys = f"dataset=physionet_mi dataset.subjects={str(SUBJECTS).replace(' ', '')} model=riemann_lr {BARE}"
        places = [f"dataset.root={data}", f"home={home}", f"out={home}/run"]
        ours, _ = timed([sys.executable, "-m", "eegbench", "train", *keys.split(), *places])
        accuracy = read_summary(Path(home, "run")).scores[ACCURACY]
        folders = {"MNE_DATA": str(data), "MNE_DATASETS_EEGBCI_PATH": str(data), "_MNE_FAKE_HOME_DIR": home}
        # By default MOABB asks a mirror for each subject, even when the files are at hand.
        theirs, printed = timed([sys.executable, __file__], MOABB_DOWNLOAD_PROVIDER="upstream", **folders)
    print(f"eegbench: {ours:.1f} s, accuracy {accuracy:.3f}")
    print(
        f"MOABB with pyRiemann: {theirs:.1f} s, accuracy {float(printed.split()[-1]):.3f}\nRatio: {theirs / ours:.2f}"
    )


if __name__ == "__main__":
    main()
