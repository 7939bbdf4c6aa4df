"""What was borrowed from other data sets and what came of it, in plain words."""

from collections.abc import Iterator

from eegbench.errors import listing
from eegbench.protocol.fit import is_lender
from eegbench.report.page import Finding
from eegbench.report.wording import count
from eegbench.results.summary import BorrowedSet, BorrowingResult, Summary

_WHY_REVERSED = (
    "as if the classes were swapped. Check the event codes and the sides of the electrodes in both data sets; if they "
    "are right, the task or the window differs too much."
)


def borrowing_findings(record: Summary) -> Iterator[Finding]:
    """None for a run without `strategy.pretrain_on`."""
    borrowing = record.borrowing
    if borrowing is None:
        return
    yield from (_matches(borrowed, record.outputs) for borrowed in borrowing.sets)
    if known := _subjects_in_borrowed_sets(record):
        yield Finding(
            "warning",
            f"The borrowed data hold recordings of subject {listing(known, 8)} (see duplicates.csv), so the scores do "
            "not show how a new person would fare. Leave those out of the borrowed set.",
        )
    if borrowing.centred_on_unlabelled:
        yield Finding(
            "note", "To bring the decoder to a subject, it saw that subject's training trials, without labels."
        )
    if borrowing.n_checked:
        yield _trust(borrowing)
    elif record.chance_test and record.chance_test.far_below:
        text = f"The borrowed decoder scores {record.chance_test.value:.3f}, far below chance, {_WHY_REVERSED}"
        yield Finding("warning", f"{text} With strategy=tl_ws, a subject's labelled trials would overrule it.")


def _subjects_in_borrowed_sets(record: Summary) -> list[str]:
    """Also those of whom only training trials were copied, which spoils no split."""
    copies = record.audit.controls.get("duplicate")
    pairs = [(str(row[0]), str(row[2])) for row in copies.files] if copies else []
    return sorted(
        {subject for pair in pairs if any(map(is_lender, pair)) for subject in pair if not is_lender(subject)}
    )


def _matches(borrowed: BorrowedSet, outputs: list[str]) -> Finding:
    classes = "; ".join(
        name if others == [name] else f"{' and '.join(others)} as {name}" for name, others in borrowed.classes.items()
    )
    name = f"the simulated set {borrowed.name}" if borrowed.simulated else borrowed.name
    n_electrodes = len(borrowed.electrodes + borrowed.interpolated + borrowed.missing)
    sentences = [
        f"Borrowed from {name}: {count(borrowed.n_trials, 'trial')} of {count(len(borrowed.subjects), 'subject')}.",
        f"Its classes used here: {classes}.",
    ]
    lacking = [name for name in outputs if name not in borrowed.classes]
    if lacking:
        sentences.append(f"It has no class that matches {listing(lacking)}.")
    if borrowed.unused_classes:
        sentences.append(f"Nothing matches its {listing(borrowed.unused_classes)}, so those trials were left out.")
    sentences.append(f"It recorded {len(borrowed.electrodes)} of the {count(n_electrodes, 'electrode')}.")
    if borrowed.interpolated:
        sentences.append(f"Interpolated: {listing(borrowed.interpolated, 8)}.")
    if borrowed.missing:
        sentences.append(f"It is too sparse to give {listing(borrowed.missing, 8)}, and teaches nothing about those.")
    return Finding("note", " ".join(sentences))


def _trust(borrowing: BorrowingResult) -> Finding:
    text = (
        f"On labelled training trials that it had not seen, the borrowed decoder scores {borrowing.accuracy:.3f} "
        f"(chance {borrowing.chance:.3f})."
    )
    if borrowing.is_reversed:
        text += f" That is clearly below chance, {_WHY_REVERSED}"
    elif borrowing.reversed_for:
        text += f" In subject {listing(borrowing.reversed_for, 8)} it is clearly below chance, {_WHY_REVERSED}"
    if borrowing.n_dropped:
        text += (
            f" It was dropped in {borrowing.n_dropped} of {count(borrowing.n_checked, 'fit')} (subject "
            f"{listing(borrowing.dropped_for, 8)}), which fell back on training without it. See borrowing.csv."
        )
    is_alarming = borrowing.is_reversed or borrowing.reversed_for or 2 * borrowing.n_dropped > borrowing.n_checked
    return Finding("warning" if is_alarming else "note", text)
