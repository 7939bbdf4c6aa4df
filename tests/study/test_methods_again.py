"""From the methods text of a real run alone, its config can be written again.

Each key of the second config stands beside the words of the text that give it. It names no recipe, and no choice of
pre-processing or training.
"""

import pandas as pd
import pytest

from tests.helpers import predictions

RECIPE = ["experiment=recommended", "dataset.subjects=[1,2]", "strategy=tl_ws"]
RECIPE_FROM_ITS_TEXT = {
    "We used PhysioNet's EEG Motor Movement/Imagery data set": [],
    "We analysed 2 subjects (1 and 2).": ["dataset.subjects=[1,2]"],
    "The trials came from runs 4, 8 and 12.": ["dataset.runs=[4,8,12]"],
    "left (event T1) and right (event T2)": ["dataset.classes={left:T1,right:T2}"],
    "Each trial ran from 0.5 to 3.5 s": ["dataset.tmin=0.5", "dataset.tmax=3.5"],
    "(1) A Butterworth band-pass filter from 8 to 32 Hz (IIR, design order 4), run forwards and backwards for zero "
    "phase. A signal sampled above 250 Hz was then decimated by a whole factor, to no less than 120 Hz, such that one "
    "pass of the filter left at most 1% of the amplitude of any frequency that folded into the band. (2) Division of "
    "all channels by one standard deviation": [
        "preprocess.steps=[{step:bandpass,low:8,high:32,order:4,causal:false,decimate:true},{step:scale,per:all}]"
    ],
    "The decoder (band_committee)": ["model=band_committee"],
    "the bands 8–32, 8–14, 14–32, 8–11, 11–14, 14–20 and 20–32 Hz": [
        "model.bands=[[8,32],[8,14],[14,32],[8,11],[11,14],[14,20],[20,32]]"
    ],
    "the parts 0–1, 0–0.5, 0.25–0.75 and 0.5–1": ["model.parts=[[0,1],[0,0.5],[0.25,0.75],[0.5,1]]"],
    "the priors none, motor and mirror": ["model.priors=[none,motor,mirror]"],
    "at most 24 principal components": ["model.n_components=24"],
    "Gaussian width of 0.04 m; a mirror prior of strength 0.7": ["model.reach=0.04", "model.symmetry=0.7"],
    "shrinkage of 0.003; a ridge penalty of 1 times": ["model.shrinkage=0.003", "model.penalty=1"],
    "a weight of 0.05 for other subjects' trials": ["model.borrowed_weight=0.05"],
    "without 20% of them": ["training.validation=0.2"],
    "Classes were weighted by their inverse frequency.": ["training.balance_classes=true"],
    "Each run of a subject was tested in turn": ["split=by_run"],
    "from the subject's own (transfer learning)": ["strategy=tl_ws"],
    "The decoder did not adapt": ["strategy.adapt=none"],
    "followed from the seed 0.": ["seed=0"],
}
NETWORK = [
    "dataset.subjects=[2,4]",
    "dataset.conditions={executed:[3,7],imagined:[4,8]}",
    "dataset.tmin=0.25",
    "preprocess=smr_80hz",
    "model=eegnet_fraternali",
    "training=few_trials",
    "strategy=tl_ws",
    "strategy.adapt=online",
    "split=given",
    "split.test_runs=[7,8]",
    "seed=5",
]
NETWORK_FROM_ITS_TEXT = {
    "2 subjects (2 and 4)": ["dataset.subjects=[2,4]"],
    "executed (runs 3 and 7) and imagined (runs 4 and 8)": ["dataset.conditions={executed:[3,7],imagined:[4,8]}"],
    "Each trial ran from 0.25 to 3.5 s": ["dataset.tmin=0.25", "dataset.tmax=3.5"],
    "from 8 to 32 Hz (IIR, design order 4), run forwards and backwards for zero phase. (2) Resampling to 80 Hz with a "
    "zero-phase polyphase FIR filter (Kaiser window). (3) Euclidean alignment (He and Wu, 2020): each subject was "
    "whitened by the mean covariance of their training trials (shrinkage 0.01).": [
        "preprocess.steps=[{step:bandpass,low:8,high:32,order:4},{step:resample,sfreq:80},{step:align,shrinkage:0.01}]"
    ],
    "The decoder (eegnet_fraternali) was EEGNet": ["model=eegnet", "model.name=eegnet_fraternali"],
    "8 temporal filters, a filter length of 16": ["model.n_kernels=8", "model.kernel_length=16"],
    "2 spatial filters for each, a first pooling of 4": ["model.depth=2", "model.first_pool=4"],
    "convolution of length 8, a second pooling of 4": ["model.separable_length=8", "model.second_pool=4"],
    "a dropout rate of 0.1": ["model.dropout=0.1"],
    "Lengths are in samples at 128 Hz": ["model.reference_rate=128"],
    "a learning rate of 0.005; a cosine schedule": ["training.lr=0.005", "training.schedule=cosine"],
    "0.1 times the rate for any sinc cut-offs": ["training.cutoff_lr_share=0.1"],
    "batches of up to 32 windows; at most 2 epochs": ["training.batch_size=32", "training.max_epochs=2"],
    "about 400 steps, or of 10 epochs": ["training.steps=400", "training.min_epochs=10"],
    "No data were held back for validation": ["training.validation=0"],
    "Fine-tuning had a learning rate of 0.002": ["training.transfer_lr=0.002"],
    "about 200 steps; and 1 trial of other subjects": ["training.transfer_steps=200", "training.rehearsal=1"],
    "Classes were weighted by their inverse frequency.": ["training.balance_classes=true"],
    "Further fits on up to 2 folds": ["training.calibration_folds=2"],
    "recombination of 8 segments": ["training.augment.recombine=8"],
    "swapping left and right electrodes and classes, if both came in pairs": ["training.augment.mirror=auto"],
    "The split was fixed: the test trials were those of runs 7 and 8": ["split=given", "split.test_runs=[7,8]"],
    "from the subject's own (transfer learning)": ["strategy=tl_ws"],
    "adapted online to the test trials seen so far, without labels": ["strategy.adapt=online"],
    "followed from the seed 5.": ["seed=5"],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "from_the_text"),
    [(RECIPE, RECIPE_FROM_ITS_TEXT), (NETWORK, NETWORK_FROM_ITS_TEXT)],
    ids=["recipe", "network"],
)
def test_the_text_alone_gives_the_same_predictions(train, real_data, tmp_path, keys, from_the_text):
    files = ["dataset=physionet_mi", f"dataset.root={real_data}"]
    first = train(*files, *keys)
    text = (first / "methods.txt").read_text()
    assert [words for words in from_the_text if words not in text] == []
    again = train(*files, *(key for keys in from_the_text.values() for key in keys), f"home={tmp_path / 'empty'}")
    pd.testing.assert_frame_equal(predictions(again), predictions(first), check_exact=True)
    assert (again / "methods.txt").read_text() == text
