"""How a decoder that learns the test labels improves as it sees them."""

from functools import partial

import pandas as pd

from eegbench.audit.wording import metric_name
from eegbench.errors import listing
from eegbench.report.figures.curves import accuracy_by_trials_seen
from eegbench.report.page import Listing, Plot, Section
from eegbench.results.run_folder import RunFolder
from eegbench.stats.learning_curve import TRIALS_A_POINT, USEFUL

_TITLE = "Learning during the test"


def _who_passes(table: pd.DataFrame) -> str:
    passed = table.dropna(subset="trials_to_70")
    pairs = zip(passed["subject"], passed["trials_to_70"], strict=True)
    places = [f"subject {subject} " + (f"after {n:.0f} trials" if n else "from the start") for subject, n in pairs]
    sentences = [f"Passing {USEFUL:.0%}: {listing(places, 12)}."] if places else []
    if others := table.loc[table["trials_to_70"].isna(), "subject"].astype(str).tolist():
        sentences.append(f"The test trials do not show that subject {listing(others, 12)} passes {USEFUL:.0%}.")
    return " ".join(sentences)


def adaptation_section(run: RunFolder) -> Section:
    """The score against the number of trials seen, and after how many each subject passes 70%."""
    table, points = run.table("adaptation"), run.table("adaptation_curve")
    if table is None or points is None:
        return Section(_TITLE)
    metric = table["metric"].iloc[0]
    text = (
        f"The decoder learned each test trial's label after predicting that trial. Its {metric_name(metric)} is "
        f"{table['accuracy'].mean():.3f}, against {table['without_labels'].mean():.3f} when it only follows drift. "
        f"With the labels shifted against the signal, learning them changes the score by "
        f"{table['order_gain'].mean():+.3f}; a gain there may come from their order, and raises the chance level."
    )
    caption = (
        f"Each point scores the next {TRIALS_A_POINT} or so trials of a subject, over all folds. Each fold starts from "
        "the trained decoder. Thin lines are subjects, and thick ones their mean."
    )
    rule = (
        f"A subject passes at the first point that reaches {USEFUL:.0%}, if all trials from there on reach it together "
        "and beat luck (p ≤ 0.01, corrected for the length of the curve). Classes that come in blocks never pass."
    )
    return Section(
        _TITLE,
        [
            text,
            _who_passes(table),
            Plot("adaptation", caption, partial(accuracy_by_trials_seen, points, metric)),
            Listing("adaptation", rule, table.drop(columns="metric"), folded=len(table) > 6),
        ],
    )
