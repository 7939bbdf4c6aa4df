"""The methods as a whole: for the report, as plain text, and as LaTeX with its BibTeX file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from eegbench.report.methods import analyses, data, evaluation, models, scans, steps, training
from eegbench.report.methods.phrasing import Keys, Paragraph, said, sentence
from eegbench.report.methods.references import Reference, cited_in, rendered, with_authors_and_years
from eegbench.report.page import Item, Section
from eegbench.report.wording import latex_text
from eegbench.results.run_folder import RunFolder

TEXT, LATEX, BIBTEX = METHODS_FILES = ("methods.txt", "methods.tex", "references.bib")
FURTHER_SETTINGS = "Further settings"
_CAVEATS = "Caveats for the discussion"  # they speak to the user, so only the report has them
_PAPERS = {  # by `paper.citation` of the built-in experiments
    "Borra, Fantozzi and Magosso (2020)": "borra2020",
    "Borra, Mondini, Magosso and Müller-Putz (2023)": "borra2023",
    "Fraternali, Magosso and Borra (2026)": "fraternali2026",
    "Ieracitano, Mammone, Hussain and Morabito": "ieracitano2020",
    "Petrosyan, Sinkin, Lebedev and Ossadtchi (2021)": "petrosyan2021",
}
# They say where the results go, or have become other runs.
_NO_METHOD = ("home", "out", "figures", "dry_run", "tracking", "runs", "search")


@dataclass(frozen=True)
class Methods:
    """Several paragraphs in a row may share a heading."""

    paragraphs: Sequence[Paragraph]

    def _texts(self) -> Iterator[tuple[str, str]]:
        """Each paragraph's text, with its heading unless that goes on."""
        last = ""
        for heading, statements in self.paragraphs:
            yield ("" if heading == last else heading), " ".join(statements)
            last = heading

    def references(self) -> list[Reference]:
        """The works that the text cites."""
        return cited_in(" ".join(text for _, text in self._texts()))

    def plain(self) -> list[str]:
        """The paragraphs with their headings, citing by author and year."""
        return [with_authors_and_years(f"{heading}. {text}" if heading else text) for heading, text in self._texts()]

    def latex(self) -> str:
        """For a manuscript that loads natbib."""
        return "\n\n".join(
            (f"\\paragraph{{{heading}.}}\n" if heading else "")
            + rendered(text, latex_text, lambda keys: f"\\citep{{{','.join(keys)}}}")
            for heading, text in self._texts()
        )

    def files(self) -> dict[str, str]:
        """The content of each of `METHODS_FILES`."""
        text = Methods([one for one in self.paragraphs if one.heading != _CAVEATS])
        works = text.references()
        return {
            TEXT: "\n\n".join([*text.plain(), *(["References"] if works else []), *(work.full() for work in works)])
            + "\n",
            LATEX: f"% Needs \\usepackage{{natbib}} and {BIBTEX}.\n{text.latex()}\n",
            BIBTEX: "\n\n".join(work.bibtex for work in works) + "\n",
        }

    def section(self, with_files: bool = True) -> Section:
        """For the report."""
        where = f"The methods are also in {TEXT} and {LATEX}, and these references are in {BIBTEX}:"
        items: list[Item] = [
            *self.plain(),
            where if with_files else "References:",
            *(work.full() for work in self.references()),
        ]
        return Section("Methods", items, files=self.files() if with_files else {})


def paragraph(heading: str, *parts: Iterable[str]) -> Paragraph:
    """Without the statements that came out empty."""
    return Paragraph(heading, [statement for part in parts for statement in part if statement])


def _paper(paper: Keys) -> Iterator[str]:
    key = _PAPERS.get(str(paper.peek("citation")))
    study = f"an earlier study [@{key}]" if key else "{}"
    yield paper.phrase("citation", f"The settings were based on those of {study}.")
    yield from map(said, paper["departures"] or ())
    paper.pass_over()


def methods_of(run: RunFolder) -> Methods:
    """All that decided a run's results. A setting that no paragraph words is listed by its key at the end."""
    config = Keys(run.config, "")
    config.pass_over(*_NO_METHOD)
    group = config.group
    is_fine_tuned = run.record.strategy == "tl_ws" or bool(run.record.borrowing and run.record.strategy == "loso")
    paragraphs = [
        paragraph("Data", data.recordings(run, group("dataset"))),
        paragraph("Trials", data.trials(run, group("dataset"))),
        paragraph("Pre-processing", steps.preprocessing(run, group("preprocess"))),
        paragraph("Decoder", models.decoder(run, config), training.selection(group("select"))),
        paragraph(
            "Training",
            training.windows(run, group("sampling")),
            training.fitting(run, group("training"), is_fine_tuned),
        ),
        paragraph("Evaluation", evaluation.evaluation(run, group("split"), group("strategy"))),
        paragraph("Pretraining", evaluation.pretraining(run, group("strategy"))),
        paragraph("Statistics", analyses.statistics(run, group("stats"), group("baseline"))),
        paragraph("Confounds", analyses.audit(run, group("audit"))),
        paragraph("Explanations", analyses.explanations(run, group("explain"))),
        paragraph("Live evaluation", analyses.replay(run, group("live"))),
        paragraph("Scan", scans.scan(run, group("scan"))),
        paragraph("Origin of the settings", _paper(group("paper"))),
        paragraph("Software", analyses.software(run, config)),
    ]
    paragraphs.append(paragraph(FURTHER_SETTINGS, [sentence("The configuration also had", config.rest())]))
    paragraphs.append(paragraph(_CAVEATS, map(said, run.record.caveats)))
    return Methods([one for one in paragraphs if one.statements])
