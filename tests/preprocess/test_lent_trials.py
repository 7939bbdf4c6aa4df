import numpy as np
import pytest

from eegbench.data.head import CENTRE
from eegbench.data.recording import Layout
from eegbench.data.simulators.scalp import electrodes
from eegbench.data.tasks import ClassTask
from eegbench.preprocess.cap_matching import match_cap
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.lent_trials import TrialForm
from eegbench.preprocess.pipeline import Pipeline
from tests.helpers import recording

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def cap(names):
    return Layout(channels=electrodes(names.split()), sfreq=100, band=(0, 50))


def field(layout):
    """Of a radial dipole under C3."""
    source = 0.5 * (np.array(cap("C3").channels[0].position) - CENTRE)
    offsets = np.array([channel.position for channel in layout.channels]) - CENTRE - source
    return offsets @ source / np.linalg.norm(offsets, axis=1) ** 3


def test_electrodes_are_taken_where_recorded_and_interpolated_between():
    wanted, offered = cap("C3 FC3 C1 CP3 C5 FCz Iz TP9"), cap(TEN_TWENTY)
    match = match_cap(wanted, offered)
    assert match[1:] == (["C3"], ["FC3", "C1", "CP3", "C5", "FCz"], ["Iz", "TP9"])
    true, found = field(wanted), match.matrix @ field(offered)
    assert found[0] == true[0] and not found[6:].any()
    copying_c3 = np.abs(true[0] - true[1:5]).mean()
    assert np.abs(found[1:5] - true[1:5]).mean() < copying_c3 / 3


def test_a_sparse_cap_is_not_interpolated():
    assert match_cap(cap("C3 C1 Cz"), cap("C3 Cz C4"))[1:] == (["C3", "Cz"], [], ["C1"])


def test_places_count_before_names():
    c3, c4 = cap("C3 C4").channels
    wanted, offered = (
        cap("C3").model_copy(update={"channels": tuple(c.model_copy(update={"name": n}) for n, c in named.items())})
        for named in ({"E1": c3, "E2": c4}, {"E1": c4, "E7": c3})
    )
    assert match_cap(wanted, offered).matrix.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(("tmin", "tmax", "cue"), [(0.5, 2.5, 0), (-1, 4, 0), (3.5, 5.5, 3)])
def test_lent_samples_keep_their_time_from_the_cue(tmin, tmax, cue):
    times = np.arange(250 * 20) / 250
    bump = np.exp(-(((times - 5 - cue - 1.2) / 0.1) ** 2))
    events = [(5, "a"), (12, "b"), (13, "c")]
    task = ClassTask(classes=tuple((name, (name,)) for name in "abc"), tmin=tmin, tmax=tmax)
    trials = make_trials("1", [recording([bump, 0 * bump], 250.0, events)], task, Pipeline())
    form = TrialForm(cap("Cz C3"), 300, ClassTask(classes=task.classes[:2], tmin=0, tmax=3), 0.0, False)
    lent = form.lent(trials, "lender", {0: 1, 1: 0}, cue)
    assert lent.labels.tolist() == [1, 0] and lent.lengths.tolist() == [300, 300]
    assert lent.signals[0][1].argmax() == 120 and not lent.signals[0][0].any()
