"""What a stage of a run is: a function of the trained fits, which declares what it needs and what it gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import pandas as pd

from eegbench.config.schema import Study
from eegbench.fitting.finished import Fits
from eegbench.fitting.recipe import Plan
from eegbench.protocol.design import Design
from eegbench.results.summary import SummaryPart
from eegbench.runtime.workers import Workers
from eegbench.scans.probes import PlannedScan
from eegbench.stats.hypothesis import Row
from eegbench.store.cohort import Cohort

# A table, by its path in the run's folder without .csv, or a part of summary.json. "explain/" is any table in there.
Product = str | type[SummaryPart]
Part = TypeVar("Part", bound=SummaryPart)


@dataclass(frozen=True)
class Trained:
    """A run whose fits are finished. Every stage gets this."""

    study: Study
    cohort: Cohort
    plan: Plan
    fits: Fits
    workers: Workers
    scan: PlannedScan | None = None

    @cached_property
    def design(self) -> Design:
        """The splits of the fits whose scores are reported."""
        return self.fits.design(self.cohort)


@dataclass
class Products:
    """What a stage gives, or what several have given."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    parts: list[SummaryPart] = field(default_factory=list)
    tests: list[Row] = field(default_factory=list)  # rows of stats.csv
    failures: list[str] = field(default_factory=list)  # a sentence for each job that failed

    def add(self, other: "Products") -> None:
        self.tables |= other.tables
        self.parts += other.parts
        self.tests += other.tests
        self.failures += other.failures


def _is_among(product: Product, declared: Iterable[Product]) -> bool:
    folder = f"{product.partition('/')[0]}/" if isinstance(product, str) and "/" in product else None
    return any(name in (product, folder) for name in declared)


@dataclass(frozen=True)
class Earlier:
    """What the earlier stages gave, as far as this stage says that it needs it. One that is turned off gives None."""

    _given: Products
    _needs: Sequence[Product]

    def table(self, name: str) -> pd.DataFrame | None:
        self._check(name)
        return self._given.tables.get(name)

    def part(self, kind: type[Part]) -> Part | None:
        self._check(kind)
        return next((part for part in self._given.parts if isinstance(part, kind)), None)

    def _check(self, product: Product) -> None:
        if not _is_among(product, self._needs):
            raise LookupError(f"The stage reads {product!r}, which is not among its `needs`.")


@dataclass(frozen=True)
class Stage:
    """`run` may give less than `gives` names, as when the stage is turned off, but never more."""

    run: Callable[[Trained, Earlier], Products]
    needs: Sequence[Product] = ()
    gives: Sequence[Product] = ()

    @property
    def name(self) -> str:
        """What users know it by: the first thing that it gives."""
        first = self.gives[0] if self.gives else self.run.__name__
        return first.rstrip("/") if isinstance(first, str) else first.key

    def __call__(self, trained: Trained, so_far: Products) -> Products:
        given = self.run(trained, Earlier(so_far, self.needs))
        products: list[Product] = [*given.tables, *map(type, given.parts)]
        for product in products:
            if not _is_among(product, self.gives):
                raise LookupError(f"{self.run.__name__} gives {product!r}, which is not among its `gives`.")
        return given


def check_order(stages: Sequence[Stage]) -> None:
    """Each product has one giver, who comes before all that need it."""
    given: list[Product] = []
    for stage in stages:
        for product in stage.needs:
            if not _is_among(product, given):
                raise LookupError(f"{stage.run.__name__} needs {product!r}, which no earlier stage gives.")
        for product in stage.gives:
            if _is_among(product, given):
                raise LookupError(f"{stage.run.__name__} gives {product!r}, and so does an earlier stage.")
        given += stage.gives
