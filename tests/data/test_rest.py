import mne
import numpy as np
import pytest
from scipy import stats

from eegbench.data.rest import Rest
from eegbench.data.sources.files import Files
from eegbench.data.tasks import ClassTask
from eegbench.errors import UserError
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from tests.helpers import recording, save

TASK = ClassTask(classes=(("move", ("onset",)), ("rest", ("rest",))), tmin=-1, tmax=0)


def paced(seed, n=50, pauses=(8, 14)):
    return 5 + np.cumsum(np.random.default_rng(seed).uniform(*pauses, n))


def drawn(onsets, others=(), tail=10, **options):
    """The ends of the rest trials."""
    events = [*((onset, "onset") for onset in onsets), *others]
    given = recording(np.zeros((1, int(10 * (onsets[-1] + tail)))), 10.0, events)
    return np.array([event.onset for event in Rest(**options).drawn(given, TASK).events if event.name == "rest"])


@pytest.mark.parametrize("seed", range(5))
def test_rest_keeps_its_distance_and_is_spread_like_the_movements(seed):
    onsets = paced(seed)
    onsets[25:] += 300  # a long pause, and a long tail, hold most of the free time
    ends = drawn(onsets, tail=400)
    offsets = ends[:, None] - onsets
    assert len(ends) == 50 and ((offsets <= -2) | (offsets - 1 >= 3)).all() and np.diff(ends).min() >= 1
    assert np.abs(offsets).min(1).max() < 15 and stats.ks_2samp(ends, onsets).statistic <= 0.15


def test_neither_a_trials_number_nor_the_class_before_it_tells_its_class():
    orders = np.array([np.argsort([*paced(seed), *drawn(paced(seed))]) >= 50 for seed in range(100)])
    assert np.abs(orders.mean(0) - 0.5).max() < 0.2
    assert np.mean(orders[:, 1:] != orders[:, :-1]) == pytest.approx(0.55, abs=0.05)


def test_rest_avoids_bad_spans_long_movements_and_other_events():
    onsets = 20.0 * np.arange(1, 21)
    others = [(0.0, "block", 420.0), *((onset + 8, "cough", 2.0) for onset in onsets), (100.0, "BAD_", 60.0)]
    ends = drawn(onsets, others, per_movement=3)
    assert len(ends) > 30 and not ((ends > 100) & (ends < 161)).any()
    assert not ((ends > 20) & (ends % 20 > 6) & (ends % 20 < 14)).any()
    assert (np.abs(drawn(onsets, others, per_movement=3, avoid=[]) % 20 - 10) < 2).any()


def emg_study(root, onsets, **keys):
    rng = np.random.default_rng(0)
    signal = 10 * rng.normal(size=(3, int(200 * (onsets[-1] + 6))))
    for onset in onsets:
        signal[2, int(200 * onset) : int(200 * (onset + 2.5))] *= 30
    info = mne.create_info(["C3", "Cz", "EMG"], 200, ["eeg", "eeg", "emg"])
    save(mne.io.RawArray(signal * 1e-6, info, verbose="error"), root / "s1.fif")
    keys = {"classes": {"move": "EMG", "rest": "rest"}, "rest": {}, "tmin": -1, "tmax": 0} | keys
    onset = {"channels": "EMG", "emg": True, "cued": False}
    source = Files(name="f", root=root, pattern="s{subject}.fif", onset=onset, **keys)
    return make_trials("1", source.recordings("1"), source.task(), Pipeline())


def test_onsets_from_a_muscle_need_no_cue_and_rest_waits_for_the_movements_end(tmp_path):
    onsets = paced(0, 15, (10, 14))
    table = emg_study(tmp_path, onsets).table
    assert table["stop"][table["label"] == 0].to_numpy() / 200 == pytest.approx(onsets, abs=0.03)
    since = table["start"][table["label"] == 1].to_numpy()[:, None] / 200 - onsets
    assert len(since) == 15 and since[since > 0].min() > 2.5 + 3 - 0.05


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rest": {"before": 20}}, "room for 0 rest trials.*dataset.rest.before"),
        ({"rest": None}, "set dataset.rest="),
        ({"classes": {"move": "EMG", "other": "T0"}}, "no class takes them"),
        ({"rest": {"name": "EMG"}}, "named EMG already"),
    ],
)
def test_mistakes_name_their_key(tmp_path, keys, message):
    with pytest.raises(UserError, match=message):
        emg_study(tmp_path, paced(0, 6), **keys)
