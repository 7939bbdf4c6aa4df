import pandas as pd
import pytest

from eegbench.cli import main
from tests.helpers import own_files


@pytest.mark.parametrize(("final", "fold"), [(True, "all"), (False, "0")])
def test_a_runs_folder_stands_for_a_subjects_decoder(train, tmp_path, capsys, final, fold):
    run = train(*own_files(tmp_path / "data", subjects=("01", "02")), "model=riemann_lr", f"strategy.final={final}")
    (file,) = run.glob(f"decoders/*-subject-02-fold-{fold}.*")

    def predict(decoder, *more):
        return main(["predict", str(decoder), f"{tmp_path}/data/s01/r1.fif", "--out", f"{tmp_path}/p.csv", *more])

    assert predict(file) == 0
    expected = pd.read_csv(tmp_path / "p.csv")
    assert predict(run, "--subject", "2") == 0 and file.name in capsys.readouterr().out
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "p.csv"), expected)
    assert predict(run) == predict(run, "--subject", "3") == predict(tmp_path) == predict(file, "--subject", "2") == 2
    assert capsys.readouterr().err.count("Choose one with --subject: 01, 02.") == 2
