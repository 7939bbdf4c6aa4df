"""Hydra takes a sweeper only from this namespace, and imports it in every Hydra program, so the work lies elsewhere."""

from typing import Any

from hydra.plugins.sweeper import Sweeper


class OptunaSweeper(Sweeper):
    def __init__(self, **_: Any) -> None:
        """The search reads its keys from the config."""

    def setup(self, **context: Any) -> None:
        self._context = context

    def sweep(self, arguments: list[str]) -> None:
        from eegbench.launch.search import Search

        Search(arguments, **self._context).run()
