"""A dry run's estimate beside the CPU time of the run itself, with one worker and the trials already prepared.

Usage: python scripts/benchmarks/foreseen_time.py [overrides of eegbench train]
"""

import sys
import tempfile
import time
from datetime import timedelta

import eegbench.study.run  # noqa: F401 (loaded before the clock starts)
from eegbench import train


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        words = [*sys.argv[1:], f"home={home}", "compute.workers=1", "compute.device=cpu", "tracking.enabled=false"]
        started = time.process_time()
        foreseen = train.main([*words, "dry_run=true"])
        between = time.process_time()
        train.main(words)
        taken = time.process_time() - between
    assert isinstance(foreseen, timedelta)
    seconds = foreseen.total_seconds()
    print(f"\nThe dry run took {between - started:.0f} s with the preparing, and foresaw {seconds:.0f} s.")
    print(f"The run took {taken:.0f} s. Foreseen / taken: {seconds / taken:.2f}")


if __name__ == "__main__":
    main()
