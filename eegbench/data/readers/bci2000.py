"""BCI2000's .dat files. MNE's reader leaves out the channels' names, gains and offsets, and all states but one."""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from eegbench.data.readers.building import scaled_recording
from eegbench.data.readers.options import MICROVOLTS_IN, Reading, known_unit
from eegbench.data.recording import Channel, Identity, Recording
from eegbench.errors import UserError
from eegbench.memory import require_memory

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(.*)")


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10).startswith((b"BCI2000V=", b"HeaderLen="))


def _quantity(text: str, field: str, path: Path) -> float:
    """A number that may carry a unit, as in 0.1muV or 256Hz. Voltages are given in µV."""
    found = _QUANTITY.fullmatch(text)
    if found is None or not np.isfinite(float(found[1])):
        raise UserError(f"The header of {path} has {text!r} as its {field}, which is no number. Export it again.")
    return float(found[1]) * (1000 if found[2] == "kHz" else MICROVOLTS_IN.get(known_unit(found[2]) or "", 1))


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf"(?m)\s{name}=\s*(.*)", header)
    return found[1].partition("//")[0].split() if found else []


def _entries(header: str, name: str, count: int) -> list[str] | None:
    """A list starts with its length, or with its entries' labels in braces."""
    words = _parameter(header, name)
    if words[:1] == ["{"] and "}" in words:
        words = [str(words.index("}") - 1), *words[words.index("}") + 1 :]]
    return words[1 : count + 1] if len(words) > count and words[0].isdecimal() and int(words[0]) >= count else None


def _states(header: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    section = header.partition("[ State Vector Definition ]")[2].partition("[")[0]
    states = {}
    for name, length, byte, bit in re.findall(r"(?m)^(\S+) (\d{1,2}) \d+ (\d{1,6}) (\d)", section):
        first, length = 8 * int(byte) + int(bit), int(length)
        if length <= 32 and first + length <= 8 * vectors.shape[1]:
            held = vectors[:, first // 8 : (first + length + 7) // 8].astype(np.int64)
            states[name] = (held @ 256 ** np.arange(held.shape[1]) >> first % 8) % 2**length
    return states


def read_bci2000(path: Path, how: Reading) -> list[Recording]:
    require_memory(8.0 * path.stat().st_size, f"Reading {path.name}", "Split it into shorter files.")
    content = path.read_bytes()
    first = dict(re.findall(r"(\w+)=\s*(\S+)", content[:400].partition(b"\n")[0].decode("latin-1")))
    first.setdefault("StatevectorLen", first.get("StateVectorLength", ""))
    start, n_channels, n_state_bytes = (
        int(_quantity(first.get(field, ""), field, path)) for field in ("HeaderLen", "SourceCh", "StatevectorLen")
    )
    if (kind := _SAMPLE_TYPES.get(first.get("DataFormat", "int16"))) is None:
        raise UserError(f"The header of {path} has the unknown DataFormat {first['DataFormat']!r}. Export it again.")
    width = n_channels * np.dtype(kind).itemsize
    n_bytes = len(content) - start
    if min(start, n_channels, n_bytes) < 1 or n_state_bytes < 0 or n_bytes % (width + n_state_bytes):
        raise UserError(f"The file {path} is cut off: its size does not fit its header. Copy it again.")
    header = content[:start].decode("latin-1")
    frames = np.frombuffer(content, np.uint8, offset=start).reshape(-1, width + n_state_bytes)

    def of_channels(name: str, usual: str) -> np.ndarray:
        entries = _entries(header, name, n_channels) or [usual] * n_channels
        return np.array([_quantity(entry, name, path) for entry in entries])[:, None]

    signal = (frames[:, :width].copy().view(kind).T - of_channels("SourceChOffset", "0")) * of_channels(
        "SourceChGain", "1"
    )
    names = _entries(header, "ChannelNames", n_channels) or [str(row + 1) for row in range(n_channels)]
    channels = [Channel(name=unquote(name)) for name in how.renamed(names, path.name)]
    states = _states(header, frames[:, width:])
    cue = next((name for name in _CUE_STATES if name in states and states[name].any()), None)
    channels += [Channel(name=name, kind="stim" if name == cue else "misc") for name in states]
    rate = [_quantity(word, "SamplingRate", path) for word in _parameter(header, "SamplingRate")[:1]]
    sfreq = how.rate(rate[0] if rate else None, path.name)
    units = ["uV"] * n_channels + [None] * len(states)
    recording = scaled_recording(np.vstack([signal, *states.values()]), channels, units, sfreq, path.name, how)
    subject, session = (unquote("".join(_parameter(header, name)[:1])) for name in ("SubjectName", "SubjectSession"))
    return [replace(recording, identity=Identity(subject, session))]
