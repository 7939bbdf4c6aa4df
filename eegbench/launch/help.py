"""The text of `eegbench train --help`. Hydra fills in $CONFIG."""

import textwrap

from eegbench.settings import CONF

_GROUPS = {
    "dataset": "which data; for your own, a YAML file from eegbench inspect",
    "preprocess": "filters and cleaning; smr keeps the motor rhythms, broadband lets eye movements in",
    "model": "the decoder",
    "strategy": "whose trials train: the same person (ws), the others (loso), or both in turn (tl_ws)",
    "split": "which trials of a subject test",
    "sampling": "whole trials, or windows of them",
    "training": "optimiser, stopping and augmentation",
    "explain": "what the decoder uses",
    "audit": "whether the decoder leans on eyes, muscle, drift, a leaking filter or copies of trials",
    "stats": "chance level and tests",
    "baseline": "a plain decoder on the same splits, to compare with",
    "select": "candidates that each fit weighs by cross-validation on its own training trials",
    "live": "replay the test recordings as a stream, and score that",
    "compute": "where the fits run",
    "experiment": "a whole study in one word",
}
_USAGE = """usage: eegbench train [-m] [group=choice ...] [key=value ...]
       eegbench train RUN/config.yaml [key=value ...]

  eegbench train dataset=my_data.yaml model=eegnet training.max_epochs=50 out=first
  eegbench train -m model=eegnet,riemann_lr strategy=ws,loso    -m sweeps over all combinations
  eegbench train experiment=borra2020_mi dry_run=true           counts the fits, and estimates the time

Groups. Each also takes the path of a YAML file.
"""


def help_template() -> str:
    lines = [_USAGE]
    for group, meaning in _GROUPS.items():
        choices = ", ".join(sorted(path.stem for path in (CONF / group).glob("*.yaml")))
        lines += [f"{group}: {meaning}", textwrap.fill(choices, 116, initial_indent="    ", subsequent_indent="    ")]
    keys = "Keys, for the choices on this command line; add dataset=files, say, for those of your own files."
    return "\n".join([*lines, "", keys, "docs/configuration.md says what they mean.", "", "$CONFIG"])
