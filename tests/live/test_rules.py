import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import softmax

from eegbench import load_decoder
from eegbench.decoder.rule import Rule
from eegbench.live.choosing import HeldOutOutputs, with_activation_for, with_early_decisions
from tests.helpers import own_files, raw_with_classes, save, summary

LIVE = ["live=replay", "model=riemann_lr", "preprocess=smr_causal"]
RULE = Rule(stride=0.25)


def two_classes(odds):
    return softmax(np.stack([odds, 0 * odds], -1), -1)


def at_rest(rng, minutes):
    """Outputs that wander as those of a sliding window do."""
    n = int(240 * minutes)
    windows = two_classes(lfilter(np.ones(12), 1, rng.normal(size=n + 12))[12:] / 3)
    return HeldOutOutputs(
        windows, np.ones(n, bool), np.full(n, -1), np.zeros(n, int), np.empty((0, 1, 2)), np.empty((0, 2))
    )


def gathering(rng, n_trials, drift):
    """Trials whose log odds are a random walk towards their class."""
    odds = np.cumsum(drift * rng.choice([-1, 1], (n_trials, 1)) + rng.normal(size=(n_trials, 13)), 1) / 3
    return at_rest(rng, 0)._replace(courses=two_classes(odds[:, :-1]), ends=two_classes(odds[:, -1]))


@pytest.mark.parametrize(("minutes", "rate"), [(5, 2), (0.5, 2), (2, 6)])
def test_new_rest_has_about_the_rate_that_was_asked_for(minutes, rate):
    rng = np.random.default_rng(0)
    rules = [with_activation_for(RULE, at_rest(rng, minutes), rate, 0.0) for _ in range(30)]
    measured = np.mean([len(rule.activations(at_rest(rng, 10).windows)) / 10 for rule in rules])
    assert 0.6 * rate < measured < 1.25 * rate


def test_too_little_rest_leaves_the_rule_as_it_is():
    assert with_activation_for(RULE, at_rest(np.random.default_rng(0), 0.05), 2, None) == RULE


def test_clear_trials_are_decided_sooner_and_few_decisions_differ_from_the_end():
    rng, steps = np.random.default_rng(0), {}
    for drift in (0, 1.5):
        rule, new = with_early_decisions(RULE, gathering(rng, 40, drift), 0.0, 0.05, None), gathering(rng, 400, drift)
        found = [(rule.early_decision(course), end.argmax()) for course, end in zip(new.courses, new.ends, strict=True)]
        assert np.mean([bool(early and early[1] != label) for early, label in found]) < 0.05
        steps[drift] = np.mean([early[0] if early else 12 for early, _ in found])
    assert steps[1.5] < 3 and steps[0] > 6


def write_runs(root, seeds):
    files = own_files(root, subjects=["1"])
    raws = [raw_with_classes(seed, ["T1", "T2"] * 8, gap=6.0) for seed in seeds]
    for run, raw in enumerate(raws, 1):
        save(raw, root / f"s1/r{run}.fif")
    return files, raws


@pytest.mark.parametrize("adapt", ["none", "supervised"])
def test_the_saved_decoder_decides_as_in_the_replay(train, tmp_path, adapt):
    files, raws = write_runs(tmp_path / "data", [1, 2])
    run = train(*files, *LIVE, f"strategy.adapt={adapt}", "live.false_activations=6")
    hits, delays, n_false = [], [], 0
    for raw, path in zip(raws, pd.read_csv(run / "decoders/index.csv")["path"], strict=True):
        decoder, signal, cues = load_decoder(run / path), raw.get_data() * 1e6, raw.annotations.onset
        stream, names = decoder.deciding_stream(), ["left", "right"] * 8
        for cue, name in zip(cues, names, strict=True):
            stream.cue(cue, name if adapt == "supervised" else None)
        decisions = stream.push(signal)
        hits += [decision.label == name for decision, name in zip(decisions, names, strict=True)]
        delays += [decision.time - decision.cue for decision in decisions]
        times = np.array([decision.time for decision in decoder.deciding_stream(cued=False).push(signal)])
        n_false += np.sum(((times[:, None] <= cues) | (times[:, None] >= cues + 4)).all(1))
    live = summary(run)["live"]
    assert live["at_trial_end"] == live["offline"] and live["rules_chosen"] == 1
    assert live["live"] == np.mean(hits) > 0.9 and live["delay"] == pytest.approx(np.median(delays))
    if adapt == "none":
        assert live["delay"] < 1.5 and "earlier decisions cost" in " ".join(train.printed.out.split())
    assert 0 < n_false == pytest.approx(live["false_activations_a_minute"] * live["minutes_at_rest"])


def test_the_test_trials_have_no_say_in_the_rule(train, tmp_path):
    rules = []
    for name, scale in (("plain", 1), ("changed", 3)):
        files, (raw,) = write_runs(tmp_path / name, [1])
        raw._data[:, int(128 * raw.annotations.onset[12]) :] *= scale
        save(raw, tmp_path / name / "s1/r1.fif")
        run = train(*files[:-1], *LIVE, "dataset.runs=[1]", "split=chronological", "split.test_fraction=0.25")
        rules.append(pd.read_csv(run / "live_rules.csv")["rule"].item())
    assert rules[0] == rules[1] and Rule.model_validate_json(rules[0]).early


@pytest.mark.slow
def test_a_decoder_of_other_people_sees_the_subject_only_if_allowed_and_never_a_label(train, tmp_path):
    files = own_files(tmp_path / "data")
    for subject in (1, 2):
        for run in (1, 2):
            save(raw_with_classes(10 * subject + run, gap=6.0), tmp_path / f"data/s{subject}/r{run}.fif")
    live = summary(train(*files, *LIVE, "strategy=loso"))["live"]
    assert live["rules_chosen"] == 0 and live["timed_out"] == 1 and "strategy.unlabelled=true" in train.printed.out
    keys = [*files, *LIVE, "strategy=loso", "strategy.unlabelled=true"]
    before = pd.read_csv(train(*keys) / "live_rules.csv")
    raw = raw_with_classes(12, gap=6.0)
    raw.annotations.description = raw.annotations.description[::-1]
    save(raw, tmp_path / "data/s1/r2.fif")
    after = pd.read_csv(train(*keys) / "live_rules.csv")
    assert before["false_activations"].eq(2).all() and before["rule"][0] == after["rule"][0]
