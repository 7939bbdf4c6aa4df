"""Which statistics to run."""

from eegbench.settings import Settings


class Stats(Settings):
    enabled: bool = True
