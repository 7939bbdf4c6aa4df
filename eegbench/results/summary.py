"""summary.json as a typed model. A key that a release did not write has a default, so that old runs open."""

import json
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from eegbench.errors import UserError, first_line
from eegbench.notes import Gravity

FORMAT_VERSION = 1
SUMMARY = "summary.json"
LIBRARIES = (
    "torch",
    "numpy",
    "scipy",
    "mne",
    "moabb",
    "scikit-learn",
    "pyriemann",
    "captum",
    "mlflow",
)

VerdictLevel = Literal["supported", "confounded", "unproven"]
Places = dict[str, dict[str, list[str]]]  # subject → session → runs


class Record(BaseModel):
    """A group of keys in the summary. Only those that were set are written, and unknown ones are kept."""

    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)

    def as_json(self) -> dict[str, Any]:
        """Plain data, as in the file."""
        return self.model_dump(exclude_unset=True)


class SummaryPart(Record):
    """What one stage of a run adds to the summary, under its `key`."""

    key: ClassVar[str]


class ChanceTest(SummaryPart):
    """The group's score against chance. Where there are `obstacles`, no test is valid and there is no `p`."""

    key = "chance_test"
    metric: str
    value: float
    chance: float
    threshold: float
    p: float | None
    method: str
    above: bool
    obstacles: list[str] = []
    blocked: list[str] = []  # the subjects whose classes come in blocks
    far_below: bool = False  # so far under chance that luck cannot explain it
    subjects_far_below: list[str] = []


class PlainScore(Record):
    """A plain decoder on the same splits. `difference` is the decoder's score less the plain one's."""

    model: str
    skipped: str = ""  # why it could not run; nothing below is set then
    metric: str = ""
    score: float | None = None
    is_the_decoder: bool = False
    n_better: int = 0  # subjects in whom the plain decoder wins
    n: int | None = None
    difference: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    p: float | None = None


class OtherReader(PlainScore):
    """The plain reader of a kind of signal that the baseline cannot read well."""

    signal: Literal["slow", "rhythms"]
    preprocess: str = ""  # the choice that gives about its input; empty where it read the decoder's own
    filtered_out: bool = False  # the run's pre-processing keeps this kind of signal from the decoder
    beats_baseline: bool = False  # and chance, by more than luck allows
    far_better: bool = False  # than the decoder, the baseline and chance


class BaselineResult(SummaryPart, PlainScore):
    """The plain decoder on the run's own trials, and the plain readers of other kinds of signal."""

    key = "baseline"
    other_readers: list[OtherReader] = []

    @property
    def rival(self) -> OtherReader | None:
        """The reader that takes the baseline's place, as it reads the decoder's input clearly better."""
        readers = [reader for reader in self.other_readers if reader.beats_baseline and not reader.filtered_out]
        return max(readers, key=lambda reader: reader.score or 0.0, default=None)


class BestReader(Record):
    """The best of all the ways in which a control read the labels."""

    score: float
    p_corrected: float


class ControlResult(Record):
    """What one control found. Each kind of control sets the fields that apply to it."""

    skipped: str = ""  # why it did not run
    senseless_for: str = ""  # the kind of input, such as EMG, where that is the reason
    # How well the control's signal alone tells the labels.
    score: float | None = None
    chance: float | None = None
    p: float | None = None
    p_corrected: float = 1.0
    channels: list[str] = []
    reader: str = ""
    # What the decoder scores with and without that signal.
    decoder: float | None = None
    decoder_without: float | None = None
    leans: bool = False
    subjects: list[str] = []  # those whose own decoders lean on it
    best_reader: BestReader | None = None
    decoder_before_cue: float | None = None
    reaches_outside: bool = False
    explained_by: str = ""  # another control, whose artefact also reaches this one's electrodes
    # What the components of `source` and `line` looked like.
    origin: str = ""
    frequency: float | None = None
    # Clocks. `decoder_without` is the r that the decoder adds to them.
    p_added: float | None = None  # None where no clock predicts the target
    undecided: bool = False  # the target repeats, and the decoder adds nothing to that
    # Copies of trials.
    n_pairs: int = 0
    n_tested: int = 0
    n_trained_on: int = 0
    n_counted_twice: int = 0
    files: list[list[str | int]] = []  # subject, file, other subject, other file, and their number of pairs
    counts_twice: bool = False


class BrainEvidence(Record):
    """The components that go with the labels and that a brain could make."""

    score: float  # of a plain reader of those alone, on the test trials
    p: float
    regions: dict[str, float] = {}  # the share of their weight that lies in each; the largest first
    frequency: float | None = None  # None for slow potentials
    smooth: float = 0.0  # the share whose fields are clearly a brain's; the rest could be
    log_odds: float = 0.0  # for a brain: the weighted mean over these components and those that no brain could make
    n_electrodes: int = 0  # that show their fields
    motor_share: float | None = None  # of their weight, also where it is too small for `regions`


class Prevalence(Record):
    """In how many subjects the effect shows. The estimate is for the population that they were drawn from."""

    subjects: list[str]  # those who beat chance on their own
    n_subjects: int
    estimate: float
    ci_low: float
    ci_high: float
    rests_on: list[str] = []  # a minority without whom the group is at chance
    others: list[float] = []  # the lowest and highest score of the others, then


class AuditResult(SummaryPart):
    """All controls. There are none if the audit was off."""

    key = "audit"
    flags: list[str]
    metric: str = ""
    controls: dict[str, ControlResult]
    brain: BrainEvidence | None = None  # None where the cap is too sparse to tell
    failed: int = 0  # of its jobs


class VerdictResult(SummaryPart):
    """`causes` names the controls that make a result confounded."""

    key = "verdict"
    level: VerdictLevel
    causes: list[str] = []
    reasons: list[str]
    region: str | None = None  # where the source of a supported result lies
    prevalence: Prevalence | None = None


class LiveResult(SummaryPart):
    """The replay of the test recordings. The means of the other columns of live.csv are further keys."""

    key = "live"
    skipped: str = ""
    metric: str = ""
    stride: float | None = None
    offline: float | None = None
    offline_causal: float | None = None
    at_trial_end: float | None = None  # what the stream scores if each cued trial waits for its end
    live: float | None = None
    delay: float | None = None
    timed_out: float | None = None
    bits_a_minute: float | None = None
    false_activations_a_minute: float | None = None
    hits: float | None = None  # without cues
    hits_by_chance: float | None = None
    hit_delay: float | None = None
    rules_chosen: float | None = None  # the share of the decoders whose threshold was chosen for the rate
    # Of self-paced movements:
    detected: float | None = None
    detected_by_chance: float | None = None
    detection_p: float | None = None  # of all subjects together
    lead: float | None = None
    false_detections_a_minute: float | None = None


class ExplainResult(SummaryPart):
    """Which explanations were made, and for each subject whether the decoder is good enough for them to count."""

    key = "explain"
    methods: list[str]
    meaningful: dict[str, bool]
    notes: list[str] = []
    captions: dict[str, str] = {}


class BorrowedSet(Record):
    """One data set of `strategy.pretrain_on`, and how it was matched to the run's own."""

    name: str
    place: int = 0  # in the list
    simulated: bool = False
    subjects: list[str]
    n_trials: int
    sfreq: float  # Hz, as recorded
    window: list[float]  # its own, in seconds from its events
    classes: dict[str, list[str]]  # each class of the run that it lends → its classes that stand for that
    unused_classes: list[str] = []  # its classes that match none of the run's
    electrodes: list[str]  # the run's electrodes that it recorded
    interpolated: list[str] = []
    missing: list[str] = []  # those that it neither has nor is dense enough for
    data_hash: str = ""


class BorrowingResult(SummaryPart):
    """The data sets that the decoders were pretrained on, and what the labelled trials made of that."""

    key = "borrowing"
    sets: list[BorrowedSet]
    centred_on_unlabelled: bool = False  # each tested subject's training trials were used without their labels
    n_checked: int = 0  # fits that first tried the borrowed decoder on their labelled training trials
    n_dropped: int = 0  # those that then trained without it
    accuracy: float | None = None  # of the borrowed decoder on those trials: balanced, and the mean over subjects
    chance: float | None = None
    dropped_for: list[str] = []  # subjects with a fit that trained without it
    reversed_for: list[str] = []  # those in whom it is clearly below chance
    is_reversed: bool = False  # it is so in the group


class StudyDesign(Record):
    """What the methods text states, and the config leaves open."""

    runs: Places  # those that have trials
    tested: Places
    conditions: dict[str, int]  # each one's number of trials
    classes: dict[str, list[str]]  # each one's events
    n_recorded: list[int]  # the numbers of brain channels that subjects have before the first step
    recorded_sfreq: float
    stated: dict[str, Any]  # the reference and the filters that all files state
    has_only_epochs: bool
    is_network: bool
    model_options: dict[str, Any]  # of a built-in model, with its defaults
    model_docstring: str
    versions: dict[str, str]  # of further libraries that the model or a step needs


class TimeCluster(Record):
    """Neighbouring windows that beat chance together. Each pair of times is that of the first and last centre."""

    kind: str  # diagonal or matrix
    train_times: list[float]
    test_times: list[float]
    n_cells: int
    p: float  # corrected for both kinds


class TimeScan(Record):
    """What `scan=time` did and found. Times are in seconds."""

    window: float
    stride: float
    times: list[float]  # the windows' centres
    has_matrix: bool
    peak_time: float
    peak_score: float
    clusters: list[TimeCluster]  # only those with p ≤ 0.05
    smear_before: float  # how far the filters spread a pulse to earlier times
    smear_after: float
    steps_not_causal: list[str]
    onset: float | None  # the information is there by then; None unless all steps are causal


class ChannelCurve(Record):
    """The mean score against the number of channels. The last entry of each list is for all of them."""

    sizes: list[int]
    scores: list[float]
    p: list[float] = []  # against chance; but for the last, corrected for all sizes
    n_enough: int | None = None  # the fewest that keep the lead
    interval: list[float] = []  # of their score less that of all, over subjects


class ChannelScan(Record):
    """What `scan=channels` did and found."""

    are_electrodes: bool
    keep: float
    is_new_subject: bool  # the channels were chosen on other subjects alone
    curve: ChannelCurve  # with each fit's own choice
    group_curve: ChannelCurve | None  # with one choice for all subjects
    channels: list[str]  # the set that is enough, chosen on all training trials; the best first
    steps: list[Any]  # `preprocess.steps` with that set
    has_average_reference: bool
    reference: list[str]  # electrodes that every set needs as well
    n_in_searchlight: int  # 0 where there is none


class ConditionScan(Record):
    """What `scan=conditions` did. Its results are in scan_conditions_tests.csv."""

    by: Literal["condition", "session"]
    names: list[str]
    split: dict[str, Any]  # the run's own, unless that cannot test every condition
    n_train: dict[str, int]  # by subject, in every cell
    left_out: list[str]  # subjects with one condition alone


class ScanResult(SummaryPart):
    """A scan. Where there are `obstacles`, it has scores and no tests."""

    key = "scan"
    name: str
    skipped: str = ""  # why it has no result; nothing below is set then
    metric: str = ""
    chance: float = 0.0
    subjects: list[str] = []
    n_permutations: int = 0
    obstacles: list[str] = []
    n_jobs_run: int = 0
    n_jobs_reused: int = 0
    time: TimeScan | None = None
    channels: ChannelScan | None = None
    conditions: ConditionScan | None = None


class Headline(Record):
    """The main metric, and its mean over subjects."""

    metric: str
    value: float


class FitCounts(Record):
    """How many fits were trained, came from the store, or failed."""

    trained: int
    reused: int
    failed: int


class NoteKind(Record):
    """What one of the summary's `notes` is about."""

    kind: str
    gravity: Gravity


class Summary(Record):
    """docs/outputs.md describes the keys."""

    format_version: int
    dataset: str
    model: str
    strategy: str
    simulated: bool
    continuous: bool
    outputs: list[str]
    headline: Headline | None = None
    scores: dict[str, float]
    validation_score: float | None
    n_parameters: int
    train_seconds: float
    fits: FitCounts
    failures: list[str]
    chance_test: ChanceTest | None = None
    baseline: BaselineResult | None = None
    audit: AuditResult
    steps_not_causal: list[str] = []
    live: LiveResult | None = None
    borrowing: BorrowingResult | None = None
    verdict: VerdictResult | None = None
    explain: ExplainResult | None = None
    scan: ScanResult | None = None
    notes: list[str]  # one for each kind, the gravest first
    note_kinds: list[NoteKind] = []  # in the order of `notes`
    blocked: list[str] = []
    n_trials: dict[str, int]
    design: StudyDesign | None = None
    layout: dict[str, Any]  # a `Layout`, left as plain data so that reading a summary needs no MNE
    trials_layout: dict[str, Any]
    caveats: list[str]
    same_channels: bool
    window: float
    stride: float | None = None
    device: str
    data_hashes: dict[str, str]
    test_trial_hashes: dict[str, str]
    versions: dict[str, str]

    @property
    def identity(self) -> dict[str, str]:
        """The columns that tell this run's scores from another's."""
        return {"dataset": self.dataset, "model": self.model, "strategy": self.strategy}


def read_summary_json(folder: Path) -> dict[str, Any]:
    """The summary of a run or of a comparison, as plain data."""
    try:
        content: dict[str, Any] = json.loads((folder / SUMMARY).read_bytes())
        is_newer = content["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise UserError(f"{folder} is not the folder of a finished run: {first_line(error)}.") from None
    if is_newer:
        raise UserError(f"{folder} has the newer format version {content['format_version']}. Upgrade eegbench.")
    return content


def read_summary(folder: Path) -> Summary:
    """The summary of a run."""
    try:
        return Summary.model_validate(read_summary_json(folder))
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        raise UserError(f"{folder / SUMMARY} is not the summary of a run. Its key {key}: {problem['msg']}.") from None


def write_summary(summary: Summary | dict[str, Any], folder: Path) -> None:
    """A comparison has a summary of another shape, and gives it as plain data."""
    content = summary.as_json() if isinstance(summary, Summary) else summary
    (folder / SUMMARY).write_text(json.dumps(content, indent=2, allow_nan=False), "utf-8")
