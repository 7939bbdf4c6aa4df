"""The groups that can be checked before torch and MNE are imported, so that a slip there is refused at once."""

from collections.abc import Mapping
from typing import Any

from eegbench.explain.options import Explain
from eegbench.limits import check_limits
from eegbench.live.options import Live
from eegbench.scans.options import Scan
from eegbench.settings import Settings, parse
from eegbench.stats.options import Baseline, Stats
from eegbench.training.options import Training

_GROUPS: dict[str, type[Settings]] = {
    "training": Training,
    "explain": Explain,
    "stats": Stats,
    "baseline": Baseline,
    "live": Live,
    "scan": Scan,
}


def check_plain_groups(config: Mapping[str, Any]) -> None:
    """Refuse a value that is over its limit, or not valid in one of these groups."""
    check_limits(config)
    for name, kind in _GROUPS.items():
        if name in config:
            parse(kind, config[name], name)


class Tracking(Settings):
    """The keys of `tracking`: what is logged to MLflow."""

    enabled: bool = True
    experiment: str = "eegbench"
    models: bool = False
