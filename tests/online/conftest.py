import pytest

from eegbench.cli import main
from eegbench.decoder.index import decoder_file
from tests.helpers import QUICK, save
from tests.online.bench import person


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The file of a causal decoder with these overrides, trained once on two runs of one simulated person."""
    folder, files = tmp_path_factory.mktemp("online"), {}
    for run in (1, 2):
        save(person(run, 12), folder / f"data/s1/r{run}_raw.fif")
    usual = ["dataset=files", f"dataset.root={folder / 'data'}", "dataset.pattern=s{subject}/r{run}_raw.fif"]
    usual += ["dataset.classes={left:T1,right:T2}", "dataset.tmin=0.25", "dataset.tmax=1.5", "split=by_run"]
    usual += ["preprocess=smr", "preprocess.causal=true", "stats=none", *QUICK, f"home={folder}"]

    def decoder(*overrides):
        if overrides not in files:
            out = folder / f"run{len(files)}"
            assert main(["train", *usual, "model=riemann_lr", *overrides, f"out={out}"]) == 0
            files[overrides] = decoder_file(out, None)
        return files[overrides]

    return decoder
