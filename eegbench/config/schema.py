"""From the composed config to typed settings, checked before any work."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt

from eegbench.audit.control_plan import Audit
from eegbench.config.first_checks import Tracking
from eegbench.config.targets import Group, source_of, target_of
from eegbench.data.source import LabelledSource, Source
from eegbench.errors import UserError, suggest
from eegbench.explain.options import Explain
from eegbench.limits import check_limits
from eegbench.live.options import Live
from eegbench.models import ModelSpec
from eegbench.preprocess.learning import adapts_to_subject
from eegbench.preprocess.pipeline import Pipeline, causal_entries, parse_steps, with_baseline_of_first_event
from eegbench.protocol.splits import SPLITS, Split
from eegbench.protocol.strategies import Strategy
from eegbench.report.published import Paper
from eegbench.runtime.compute import Compute
from eegbench.scans.options import Scan
from eegbench.settings import Settings, parse
from eegbench.stats.options import Baseline, Stats
from eegbench.store.entries import Store
from eegbench.training.options import Training
from eegbench.training.sampling import Sampling
from eegbench.training.selection import Select


class _TopLevel(Settings):
    dataset: Group
    preprocess: Group
    model: Group
    strategy: Group
    split: Group
    sampling: Group
    training: Group
    explain: Group
    audit: Group
    stats: Group
    baseline: Group = {}  # noqa: RUF012 (pydantic copies it; the first release's configs have none)
    select: Group = {}  # noqa: RUF012 (likewise)
    live: Group = {"enabled": False}  # noqa: RUF012 (likewise)
    scan: Group = {}  # noqa: RUF012 (likewise)
    compute: Group
    tracking: Group
    seed: NonNegativeInt
    home: str
    out: str | None
    figures: bool
    dry_run: bool
    runs: list[Group] | None
    paper: Paper | None
    search: Group | None = None


class _Preprocess(Settings):
    name: str = "custom"
    steps: list[Group | str]
    causal: bool = False  # each step takes its causal form, so that the decoder can stream


@dataclass(frozen=True)
class Study:
    """One run of `eegbench train`."""

    source: Source
    pipeline: Pipeline
    model_name: str
    model: ModelSpec
    strategy: Strategy
    split: Split
    sampling: Sampling
    training: Training
    explain: Explain
    audit: Audit
    stats: Stats
    compute: Compute
    tracking: Tracking
    seed: int
    home: Path
    out: Path | None
    figures: bool
    dry_run: bool
    config: Mapping[str, Any]
    baseline: Baseline = field(default_factory=Baseline)
    select: Select = field(default_factory=Select)
    live: Live = field(default_factory=lambda: Live(enabled=False))
    sweep: str = ""  # the name of the sweep that it is a job of
    label: str = ""  # what sets it apart, in the words that the user typed
    scan: Scan = field(default_factory=Scan)
    pretrain_on: tuple[Source, ...] = ()

    @property
    def store(self) -> Store:
        return Store(self.home / "store")

    @property
    def identity(self) -> dict[str, str]:
        return {"dataset": self.source.name, "model": self.model_name, "strategy": self.strategy.name}


def check_config(config: Mapping[str, Any], sweep: str = "", label: str = "") -> Study:
    """The study that a resolved config describes."""
    check_limits(config)
    top = parse(_TopLevel, config, "")
    model_name, model = _model(top.model)
    source = source_of(top.dataset)
    if isinstance(source, LabelledSource):  # the report states the window, also where the config leaves it open
        unset = {key: getattr(source, key) for key in ("tmin", "tmax") if top.dataset.get(key) is None}
        config = {**config, "dataset": top.dataset | unset}
    sampling = top.sampling
    if sampling.get("name") == "auto":
        sampling = sampling | {"name": "sliding"} if source.task().continuous else {"name": "trialwise"}
        if top.sampling.get("window") is not None and sampling["name"] == "trialwise":
            raise UserError("sampling.window has no effect on whole trials. Add sampling=cropped or sampling=sliding.")
    preprocess = parse(_Preprocess, top.preprocess, "preprocess")
    entries = causal_entries(preprocess.steps) if preprocess.causal else preprocess.steps
    if preprocess.causal:  # the report states the steps as they ran
        config = {**config, "preprocess": top.preprocess | {"steps": entries}}
    steps = parse_steps(entries)
    if isinstance(source, LabelledSource) and source.onset and source.onset.event:
        steps = with_baseline_of_first_event(steps)
    strategy = parse(Strategy, top.strategy, "strategy")
    if sweep and strategy.pretrain_on and not strategy.shares_decoders:  # as in -m strategy=ws,tl_ws
        alone: Group = {"pretrain_on": [], "pretrain_classes": None}
        strategy, config = (
            parse(Strategy, top.strategy | alone, "strategy"),
            {**config, "strategy": top.strategy | alone},
        )
    study = Study(
        source=source,
        pipeline=Pipeline.of(steps),
        model_name=model_name,
        model=model,
        strategy=strategy,
        pretrain_on=tuple(map(_borrowed_source, strategy.pretrain_on)),
        split=_split(top.split),
        sampling=parse(Sampling, sampling, "sampling"),
        training=parse(Training, top.training, "training"),
        explain=parse(Explain, top.explain, "explain"),
        audit=parse(Audit, top.audit, "audit"),
        stats=parse(Stats, top.stats, "stats"),
        baseline=parse(Baseline, top.baseline, "baseline"),
        select=parse(Select, top.select, "select"),
        live=parse(Live, top.live, "live"),
        scan=parse(Scan, top.scan, "scan"),
        compute=parse(Compute, top.compute, "compute"),
        tracking=parse(Tracking, top.tracking, "tracking"),
        seed=top.seed,
        home=Path(top.home).expanduser().resolve(),
        out=None if top.out is None else Path(top.out).expanduser().resolve(),
        figures=top.figures,
        dry_run=top.dry_run,
        config={**config, "sampling": sampling, "runs": None, "search": None},
        sweep=sweep,
        label=label,
    )
    _check_together(study)
    return study


def _model(group: Group) -> tuple[str, ModelSpec]:
    target, options = target_of(group, "model")
    name = str(options.pop("name", target.rpartition(".")[2]))
    return name, ModelSpec(target=target, options=options).checked()


def _borrowed_source(group: Group) -> Source:
    name = group.get("name", "an entry")
    try:
        source = source_of(group)
        is_continuous = source.task().continuous
    except UserError as error:
        raise UserError(f"strategy.pretrain_on, in {name}: {error}") from None
    if is_continuous or not isinstance(source, LabelledSource):
        raise UserError(f"strategy.pretrain_on is for classes, and {name} has continuous targets. Leave it out.")
    if not source.same_channels:
        raise UserError(f"strategy.pretrain_on matches electrodes, but in {name} same_channels is false. Leave it out.")
    return source


def _check_pretraining(study: Study) -> None:
    strategy = study.strategy
    if not study.pretrain_on:
        if strategy.name == "pretrained" or strategy.pretrain_classes:
            needs = "strategy=pretrained" if strategy.name == "pretrained" else "strategy.pretrain_classes"
            raise UserError(f"{needs} needs data sets to learn from, as in 'strategy.pretrain_on=[physionet_mi]'.")
    elif not strategy.shares_decoders:
        raise UserError(
            f"strategy={strategy.name} trains on a subject's own trials alone, so strategy.pretrain_on would have no "
            "effect. Use strategy=tl_ws, loso or pretrained."
        )
    elif study.source.task().continuous:
        raise UserError(f"strategy.pretrain_on is for classes, and {study.source.name} has continuous targets.")


def _split(group: Group) -> Split:
    name = str(group.get("name"))
    if name not in SPLITS:
        raise UserError(f"There is no split {name}. {suggest(name, SPLITS)}")
    return parse(SPLITS[name], group, "split")


def _check_together(study: Study) -> None:
    """Settings that are each valid, but not with each other."""
    training, strategy = study.training, study.strategy
    study.compute.check()
    if study.source.task().continuous:
        if study.sampling.name != "sliding":
            raise UserError(f"Continuous targets need sampling=sliding, not sampling={study.sampling.name}.")
        if strategy.adapt != "none":
            raise UserError(
                f"strategy.adapt={strategy.adapt} is for classes: it would take a slow change of a continuous target "
                "for drift. Leave it out; the step moving_standardise follows the signal's level and size."
            )
        if training.monitor != "loss":
            raise UserError("Continuous targets have no accuracy. Set training.monitor=loss.")
    else:
        study.live.idle_label(study.source.task().outputs)
    _check_pretraining(study)
    if strategy.shares_decoders and not study.source.same_channels:
        raise UserError(f"strategy={strategy.name} needs the same electrodes, but dataset.same_channels is false.")
    if strategy.name == "kfold" and study.split.name != "kfold":
        raise UserError(f"strategy=kfold is ws with split=kfold. For split={study.split.name}, use strategy=ws.")
    if training.two_phase and not training.validation:
        raise UserError("training.two_phase needs validation trials. Set training.validation above 0.")
    steps = adapts_to_subject(study.pipeline.in_fits)
    steps = [step for step in steps if step != "align" or strategy.adapt == "none"]
    if strategy.name in ("loso", "pretrained") and not strategy.sees_unlabelled and steps:
        other_way = " Or set strategy.adapt=online." if steps == ["align"] else ""
        raise UserError(
            f"The step {steps[0]} learns from each subject's own trials, and {strategy.name} has none of the held-out "
            "subject. Set strategy.unlabelled=true to let it see that subject's training trials, without labels."
            + other_way
        )
