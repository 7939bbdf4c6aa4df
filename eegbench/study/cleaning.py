"""The tables of what the cleaning steps removed."""

import pandas as pd

from eegbench.runtime.preparing import Cohort
from eegbench.study.fits import Fits


def cleaning_tables(cohort: Cohort, fits: Fits) -> dict[str, pd.DataFrame]:
    removed = [(subject, step) for subject, trials in cohort.items() for step in trials.info.removed]
    removed += [
        (subject, step)
        for _, entry, _ in fits.main
        for subject, steps in entry.record.removed.items()
        for step in steps
    ]
    shares = pd.DataFrame(
        {"subject": subject, "step": step.step, "what": step.what, "channel": channel, "removed": share}
        for subject, step in removed
        for channel, share in step.shares.items()
    )
    if len(shares):
        shares = shares.groupby(["subject", "step", "channel"], sort=False, as_index=False).agg(
            {"removed": "mean", "what": "first"}
        )
    components = pd.DataFrame(
        {
            "subject": subject,
            "component": number,
            "removed": number in step["removed"],
            "channel": channel,
            "value": value,
        }
        for subject, trials in cohort.items()
        for step in trials.info.steps
        for number, pattern in enumerate(step.get("components", ()))
        for channel, value in zip(step["channels"], pattern, strict=True)
    )
    return {"cleaning": shares, "ica_components": components}
