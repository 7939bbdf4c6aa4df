import subprocess
import sys

from eegbench.report.findings import run_findings
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import write_summary


def test_only_the_notes_that_the_account_of_trials_repeats_are_left_out(train):
    folder = train("model=riemann_lr", "dataset.tmax=14")  # the last trial of each run reaches past its end
    record = RunFolder(folder).record
    dropped = [note for note in record.notes if "dropped" in note]
    alike = "Subject 9: dropped 1 of 2 trials that the account does not hold."
    write_summary(record.model_copy(update={"notes": [*record.notes, alike]}), folder)
    texts = [finding.text for finding in run_findings(RunFolder(folder))]
    assert dropped and alike in texts
    (account,) = [text for text in texts if "reach past the ends" in text]
    assert account.startswith("Of ")


def test_printing_results_needs_no_slow_import():
    code = "import sys, eegbench.report.terminal; print({'torch', 'matplotlib', 'mne', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
