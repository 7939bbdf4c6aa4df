"""One methods text for a sweep or a comparison: what all runs share is said once."""

from collections.abc import Iterator, Sequence

from eegbench.errors import UserError
from eegbench.report.comparison import CONDITIONS, Comparison, family_names
from eegbench.report.methods.analyses import tests_over_subjects
from eegbench.report.methods.document import Methods, methods_of, paragraph
from eegbench.report.methods.phrasing import Paragraph, joined, numbered, said, sentence
from eegbench.report.methods.references import citing
from eegbench.results.run_folder import RunFolder

_CORRECTIONS = {
    "maximum": "by the step-down maximum over permutations that all of them shared [@westfall1993]",
    "holm": "by Holm's method",
}


def _paragraphs_of(run: RunFolder) -> Sequence[Paragraph]:
    """A comparison needs little of a run's config, so one that was edited or stripped must not end it."""
    try:
        return methods_of(run).paragraphs
    except (UserError, LookupError, TypeError, ValueError, AttributeError):
        return [Paragraph("Not described", ["The run's files do not hold its settings as it wrote them."])]


def _scope(numbers: Sequence[int]) -> str:
    return f"In {'analysis' if len(numbers) == 1 else 'analyses'} {numbered(numbers)}:"


def merged(texts: Sequence[Sequence[Paragraph]]) -> Iterator[Paragraph]:
    """Under each heading, what holds for all, and then a paragraph for each set of runs that share something more."""
    holders: dict[str, dict[str, list[int]]] = {
        heading: {} for text in sorted(texts, key=len, reverse=True) for heading, _ in text
    }
    for number, text in enumerate(texts, 1):
        for heading, statements in text:
            for statement in dict.fromkeys(statements):
                holders[heading].setdefault(statement, []).append(number)
    for heading, of_statement in holders.items():
        shared_by: dict[tuple[int, ...], list[str]] = {}
        for statement, numbers in of_statement.items():
            shared_by.setdefault(tuple(numbers), []).append(statement)
        for some in sorted(shared_by, key=lambda some: (-len(some), some)):
            yield Paragraph(heading, shared_by[some] if len(some) == len(texts) else [_scope(some), *shared_by[some]])


def _analyses(comparison: Comparison) -> Iterator[str]:
    names = [name for name, _ in comparison.runs]
    listed = [f"({number}) {said(name)}" for number, name in enumerate(names, 1)]
    yield sentence("We compared these analyses:", listed)
    if len(set(names)) < len(names):
        yield "Analyses of one name were repeats, and their scores were averaged within each subject."
    if len(names) > 1:
        yield "What follows holds for all of them, unless it names some."
    if tables := [said(name) for name in comparison.by_condition if name not in names]:
        yield f"The scores of {joined(tables)} came from tables, which do not say how they were obtained."
    if comparison.failures:
        yield f"Further analyses failed ({len(comparison.failures)}), and are left out."


def _tests(comparison: Comparison) -> Iterator[str]:
    yield tests_over_subjects(comparison.stats)
    pairs = comparison.pair_tests
    planned = family_names(pairs).str.extract(f"^{CONDITIONS}, (.*)")[0]
    for family, tests in pairs.groupby(planned, sort=False):
        compared = dict.fromkeys(f"{said(b)} with {said(a)}" for a, b in zip(tests["a"], tests["b"], strict=True))
        yield sentence(f"The family {said(family)} compared", list(compared))
    if len(pairs) and planned.isna().all():
        yield "All pairs of comparable analyses were tested, with a family for each metric and target."
    if (tries := comparison.tries).n_tested > 1:
        how = citing(_CORRECTIONS[tries.method])
        yield f"The {tries.n_tested} tests against chance were corrected for their number {how}."
    yield from map(said, comparison.notes)


def comparison_methods(comparison: Comparison, search: Sequence[str] = ()) -> Methods:
    """The runs' methods, and the tests between them. `search` tells how their settings were found, if by one."""
    paragraphs = [
        paragraph("Analyses", _analyses(comparison), search),
        *merged([_paragraphs_of(run) for _, run in comparison.runs]),
        paragraph("Comparison", _tests(comparison)),
    ]
    return Methods([one for one in paragraphs if one.statements])
