from dataclasses import replace

import numpy as np
import pytest

from eegbench import load_decoder
from eegbench.cli import main
from eegbench.decoder.rule import EarlyRule, Rule
from eegbench.errors import UserError
from eegbench.live.measures import activations
from tests.helpers import QUICK, own_files, raw_with_classes, summary

EARLY = EarlyRule(opening=0.0, thresholds=(1, 1, 1, 0.7, 0.7, 0.6, 0.6, 0.6), dwell=0.25, window=0.25)
RULE = Rule(stride=0.25, threshold=0.6, dwell=0.25, window=0.5, refractory=1.0, early=EARLY)
RAW = raw_with_classes(77, gap=5.0)
SIGNAL, CUES = RAW.get_data() * 1e6, RAW.annotations.onset.tolist()
CLASSES = [{"T1": "left", "T2": "right"}[name] for name in RAW.annotations.description]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deciding")
    keys = ["model=riemann_lr", "preprocess=smr_80hz", "preprocess.causal=true", "strategy.adapt=supervised"]
    files = own_files(folder / "data", subjects=["1"])
    assert main(["train", *QUICK, *files, *keys, f"home={folder}", f"out={folder / 'run'}"]) == 0
    return folder / "run"


@pytest.fixture(scope="module")
def decoder(run):
    return load_decoder(next(run.glob("decoders/*.safetensors")))


def with_rule(decoder, rule=RULE):
    return replace(decoder, info=decoder.info.model_copy(update={"rule": rule}))


def decisions_of(stream, size, delay=None, labels=None):
    """Each cue is announced `delay` seconds after its time."""
    waiting, found = list(zip(CUES, labels or [None] * len(CUES), strict=True)) if delay is not None else [], []
    for first in range(0, SIGNAL.shape[1], size):
        while waiting and waiting[0][0] + delay <= first / 128:
            stream.cue(*waiting.pop(0))
        found += stream.push(SIGNAL[:, first : first + size])
    return found


def test_one_key_makes_every_step_causal(run, decoder):
    assert [step.get("causal") for step in decoder.info.steps] == [True, True]
    assert not summary(run)["steps_not_causal"]


def test_without_a_rule_each_cue_gets_what_predict_gives_at_its_end(decoder):
    found = decisions_of(decoder.deciding_stream(), 100, delay=-99, labels=CLASSES)
    assert [decision.label for decision in found] == decoder.predict(RAW)["predicted"].tolist()
    assert [decision.cue for decision in found] == CUES and all(decision.timed_out for decision in found)
    assert [decision.time - decision.cue for decision in found] == pytest.approx([2 - 1 / 80] * len(CUES))


def test_early_decisions_depend_neither_on_the_chunks_nor_on_how_late_the_cue_comes(decoder):
    whole = decisions_of(with_rule(decoder).deciding_stream(), 10**6, delay=-99)
    assert [decision.label for decision in whole] == CLASSES
    assert all(1 <= decision.time - decision.cue < 2 and not decision.timed_out for decision in whole)
    assert decisions_of(with_rule(decoder).deciding_stream(), 37, delay=4.0) == whole


def test_a_label_reaches_later_decisions_alone_however_the_signal_is_cut(decoder):
    swapped = [{"left": "right", "right": "left"}[name] for name in CLASSES]
    whole, cut = (decisions_of(with_rule(decoder).deciding_stream(), size, -99, swapped) for size in (10**6, 53))
    assert whole == cut and whole[0].label == CLASSES[0] and whole[-1].label == swapped[-1]


def test_activations_do_not_depend_on_the_chunks_and_the_idle_class_gives_none(decoder):
    whole, cut = (decisions_of(with_rule(decoder).deciding_stream(cued=False), size) for size in (10**6, 19))
    assert whole == cut and {decision.label for decision in whole} == {"left", "right"}
    with_idle = with_rule(decoder, RULE.model_copy(update={"idle": 0})).deciding_stream(cued=False)
    assert {decision.label for decision in decisions_of(with_idle, 500)} == {"right"}
    with pytest.raises(UserError, match="without cues"):
        with_idle.cue(1.0)


def test_a_restart_drops_the_waiting_cues_and_counts_from_zero(decoder):
    stream = with_rule(decoder).deciding_stream()
    stream.cue(2.5)
    assert not stream.push(SIGNAL[:, :300])
    stream.restart()
    assert [decision.cue for decision in decisions_of(stream, 999, delay=0.0)] == CUES


@pytest.mark.parametrize(("dwell", "refractory"), [(0, 0), (0.5, 2), (0.3, 0.6)])
def test_the_rule_gives_the_activations_of_a_loop_over_the_outputs(dwell, refractory):
    logits = np.random.default_rng(0).normal(size=(150, 3)).repeat(4, 0) * 3
    outputs, times = np.exp(logits) / np.exp(logits).sum(1, keepdims=True), np.arange(600) * 0.25
    found = Rule(stride=0.25, dwell=dwell, refractory=refractory).activations(outputs)
    expected = list(activations(times, outputs, 0.75, dwell, refractory))
    assert len(expected) > 20 and [(times[step], label) for step, label in found] == expected
