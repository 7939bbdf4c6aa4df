"""Transfer in a large study leaves out a group of subjects at a time."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from eegbench.data.recording import Channel, Layout
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.protocol.design import learned_from, lent_in
from eegbench.protocol.splits import SPLITS
from eegbench.protocol.strategies import Planner, Strategy


def plan(n_subjects, borrow=False, **strategy):
    layout = Layout(channels=(Channel(name="C3"),), sfreq=100, band=(0, 50))
    about = {"task": ClassTask(classes=(("a", ("a",)), ("b", ("b",))), tmin=0, tmax=1), "layout": layout}
    starts = 200 * np.arange(12)
    table = pd.DataFrame({"session": "1", "run": "1", "role": "", "recording": 0, "start": starts, "clock": 0})
    table = table.assign(stop=starts + 100, at=starts, label=np.arange(12) % 2)
    cohort = {
        str(n): Trials(TrialsInfo(subject=str(n), recorded=layout, **about), table, []) for n in range(n_subjects)
    }
    split = SPLITS["kfold"](name="kfold", n_folds=2)
    return Planner(cohort, Strategy(**{"name": "tl_ws"} | strategy), split, 0, borrow=borrow).plan()


def test_ten_starts_serve_all_and_none_has_seen_its_subjects():
    fits = plan(33)
    assert len({id(fit.parent) for fit in fits}) == 10
    for fit in fits:
        outside = {str(n) for n in range(33) if n % 10 != int(fit.subject) % 10}
        assert learned_from(fit.parent).keys() == outside
        assert learned_from(fit)[fit.subject].isdisjoint(fit.tests[0].trials)


@pytest.mark.parametrize(("n_subjects", "keys"), [(24, {}), (26, {"grouped_from": None})])
def test_otherwise_each_starts_from_their_loso_fit(n_subjects, keys):
    fits = plan(n_subjects, **keys)
    assert [fit.parent for fit in fits[::2]] == plan(n_subjects, name="loso")
    assert all(fit.among_few() is fit for fit in fits)


@pytest.mark.parametrize("borrow", [False, True])
def test_plain_readers_get_nine_others_and_everyone_serves(borrow):
    served = Counter()
    for fit in plan(30, borrow):
        whole, few = learned_from(fit), learned_from(fit.among_few())
        assert len(whole) == (30 if borrow else 28) and len(few) == 10
        assert few == {subject: whole[subject] for subject in (fit.subject, *fit.few_others)}
        served.update(fit.few_others)
    assert len(served) == 30 and set(served.values()) == {18}


def test_what_is_lent_is_what_reaches_the_others():
    fits = plan(25)[:4]
    literal = {}
    for fit in fits:
        for subject, trials in learned_from(fit).items():
            if subject != fit.subject:
                literal.setdefault(subject, set()).update(trials)
    assert lent_in(fits) == literal


def test_a_grouped_run_is_audited_and_says_so(train, monkeypatch):
    monkeypatch.setattr("eegbench.protocol.strategies.N_GROUPS", 2)
    keys = "dataset.n_subjects=4 dataset.channels=[Fp1,C3,Cz,C4] experiment=recommended model.bands=[[8,32]]"
    out = train(*keys.split(), "strategy=tl_ws", "strategy.grouped_from=4", "audit=default", "baseline=default")
    audit = pd.read_csv(out / "audit.csv")
    assert audit.groupby("control")["subject"].nunique().eq(4).all()
    assert pd.read_csv(out / "baseline.csv")["subject"].nunique() == 4
    assert "at least 4 subjects, they were dealt in turn" in (out / "methods.txt").read_text("utf-8")
