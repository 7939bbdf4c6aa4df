"""The keys whose values are names. YAML and Hydra would take `1.10`, `1e3` or `no` for a number or a truth value."""

import re

_BY_GROUP = {
    "dataset": (
        "subjects sessions runs classes usual_classes include exclude channels channel_names targets trial_events "
        "conditions stream trigger events_time bids_task bids_entities data labels onsets root pattern target_clock "
        r"\w+_file \w+_column (onset|rest|target_sync)\.(channels|event|events|still|avoid|name|column) "
        r"derived\..+\.(velocity|speed|distance|envelope)"
    ),
    "preprocess": r"steps\.\d+\.(channels|drop|clean_event|right|left|up|down|blink|rest)",
    "strategy": "pretrain_classes",
    "split": "test_sessions test_runs",
    "live": "idle_class rest_events",
    "explain": "merge_targets",
    "stats": "family",
    "tracking": "experiment",
}
_NAMES = "|".join(
    [r"out|home|\w+\.name", *(rf"{group}\.({'|'.join(keys.split())})" for group, keys in _BY_GROUP.items())]
)
PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]*")  # is written again as it was read


def is_name(key: str, word: str) -> bool:
    """Whether a word without quotes must stay text. `key` is dotted, with a number for each place in a list.

    `null` unsets a key, but is a name inside its list or mapping.
    """
    key = re.sub(r"^strategy\.pretrain_on\.\d+\.", "dataset.", key)  # each entry is such a group
    found = re.fullmatch(rf"({_NAMES})(?P<inside>\..*)?", key)
    if not found or not word or PLAIN_INTEGER.fullmatch(word):
        return False
    return bool(found["inside"]) or word.lower() not in ("null", "~")
