"""The stage that tells what was borrowed from other data sets, and how far the labelled trials trusted it."""

import numpy as np
import pandas as pd

from eegbench.fitting.finished import Fits
from eegbench.results.summary import BorrowingResult
from eegbench.stats.scores import FULL_SIZE
from eegbench.study.stage import Earlier, Products, Stage, Trained

_CLEARLY_BELOW = -2.0  # standard errors


def _checks(fits: Fits) -> pd.DataFrame:
    """borrowing.csv: a row for each fit that tried the borrowed decoder."""
    return pd.DataFrame(
        {
            "subject": fit.subject,
            "fold": fit.tests[0].fold,
            "repeat": fit.repeat,
            "train_size": str(fit.size or FULL_SIZE),
            **entry.record.check.model_dump(),
        }
        for fit, entry, _ in fits.finished
        if fit.tests and not fit.shuffle and entry.record.check
    )


def _report_borrowing(trained: Trained, _: Earlier) -> Products:
    sets = trained.plan.borrowed_sets
    if not sets:
        return Products()
    centred = any(done.fit.whitens_on_unlabelled for done in trained.fits.main)
    result, table = (
        BorrowingResult.model_validate({"sets": sets, "centred_on_unlabelled": centred}),
        _checks(trained.fits),
    )
    if table.empty:
        return Products(parts=[result])
    main = table[table["train_size"] == FULL_SIZE]
    # Folds share most of their training trials, and so do fits that were checked on the other subjects.
    means = main.groupby("subject", sort=False)[["correlation", "n_trials", "accuracy", "of_others"]].mean()
    z = np.arctanh(means["correlation"].clip(-0.99, 0.99)) * np.sqrt((means["n_trials"] - 3).clip(lower=0))
    of_group = z.mean() if means["of_others"].any() else z.sum() / np.sqrt(len(z))
    found = {
        "n_checked": len(main),
        "n_dropped": int(main["is_dropped"].sum()),
        "accuracy": float(means["accuracy"].mean()),
        "chance": float(main["chance"].mean()),
        "dropped_for": main.loc[main["is_dropped"], "subject"].unique().tolist(),
        "reversed_for": z.index[(z <= _CLEARLY_BELOW) & (means["of_others"] == 0)].tolist(),
        "is_reversed": bool(of_group <= _CLEARLY_BELOW),
    }
    return Products({"borrowing": table}, [result.model_copy(update=found)])


BORROWING = Stage(_report_borrowing, gives=["borrowing", BorrowingResult])
