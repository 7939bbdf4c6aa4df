import pandas as pd
import pytest

from eegbench.results.summary import ChanceTest, read_summary
from eegbench.study import run
from eegbench.study.stage import Products, Stage, check_order
from tests.helpers import summary


def nothing(trained, earlier):
    return Products()


def test_a_stage_comes_after_those_that_it_needs():
    giver, taker = Stage(nothing, gives=[ChanceTest, "explain/"]), Stage(nothing, needs=[ChanceTest, "explain/kernels"])
    check_order([giver, taker])
    with pytest.raises(LookupError, match="no earlier stage"):
        check_order([taker, giver])
    with pytest.raises(LookupError, match="so does an earlier"):
        check_order([giver, giver])


def test_a_stage_can_read_and_give_only_what_it_declares():
    so_far = Products({"scores": pd.DataFrame({"value": [1]})})

    def copy_scores(trained, earlier):
        return Products({"copy": earlier.table("scores")})

    assert Stage(copy_scores, ["scores"], ["copy"])(None, so_far).tables["copy"] is so_far.tables["scores"]
    with pytest.raises(LookupError, match="`needs`"):
        Stage(copy_scores, [], ["copy"])(None, so_far)
    with pytest.raises(LookupError, match="`gives`"):
        Stage(copy_scores, ["scores"], [])(None, so_far)


def test_the_typed_summary_holds_the_whole_file_and_a_run_writes_only_declared_files(train):
    folder = train("audit=default", "baseline=default", "explain=default", "model=band_covariance")
    record = read_summary(folder)
    assert record.as_json() == summary(folder) and not record.model_extra
    assert not any(control.model_extra for control in record.audit.controls.values())
    assert {path.name for path in folder.glob("[!.]*")} <= set(run.run_files())
