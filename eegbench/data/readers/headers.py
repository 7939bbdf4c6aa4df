"""Headers that keep their signal in another file, or that say too little for MNE."""

import re
import struct
from collections import Counter
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from eegbench.errors import UserError
from eegbench.text import read_text

GDF_UNITS: dict[float, str] = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}


def brainvision_header(path: Path) -> str:
    return read_text(path, "utf-8" if b"codepage=utf-8" in path.read_bytes().lower() else "latin-1")


def _named_in(header: str) -> dict[str, str]:
    return {key: PureWindowsPath(name).name for key, name in re.findall(r"(?m)^(Data|Marker)File=(.*\S)", header)}


def own_companion(header: Path, named: str) -> tuple[Path, str]:
    """The file to read in place of the one that a header names, and a note if that is another.

    Renaming a recording's files leaves the old names in its header, where they may now belong to another recording.
    """
    stated = header.parent / named
    namesake, rival = header.with_suffix(stated.suffix), stated.with_suffix(header.suffix)
    if stated.stem == header.stem or (stated.exists() and namesake.exists() and stated.samefile(namesake)):
        return stated, ""
    if namesake.exists():
        return namesake, f"{header.name} names {named}, as after a renaming; {namesake.name} was read in its place."
    if stated.exists() and rival.exists():
        raise UserError(
            f"The header {header} names {named}, which belongs to {rival.name}, and there is no {namesake.name}. "
            "Restore that file, or correct the name in the header."
        )
    return stated, ""


def brainvision_files(path: Path) -> tuple[dict[str, Any], list[str]]:
    """MNE's overrides for a header whose files were renamed, and notes on them."""
    overrides, notes = {}, []
    for key, name in _named_in(brainvision_header(path)).items():
        file, note = own_companion(path, name)
        if note:
            overrides[f"{key.lower()}_fname"] = file.absolute()
            notes.append(note)
    return overrides, notes


def brainvision_units(path: Path) -> list[str]:
    """As written; a channel without one is in µV."""
    section = brainvision_header(path).partition("[Channel Infos]")[2].partition("\n[")[0]
    entries = sorted((int(number), rest.split(",")) for number, rest in re.findall(r"(?mi)^Ch(\d+)=(.*)", section))
    return [(parts[3].strip() if len(parts) > 3 else "") or "µV" for _, parts in entries]


def brainvision_reference(path: Path) -> str | None:
    """The reference that most channels name. The recorder leaves the field empty for the amplifier's own."""
    section = brainvision_header(path).partition("[Channel Infos]")[2].partition("\n[")[0]
    named = Counter(name.strip() for name in re.findall(r"(?mi)^Ch\d+=[^,\n]*,([^,\n]*)", section))
    return next((name for name, count in named.items() if name and 2 * count > named.total()), None)


def brainvision_notch(path: Path) -> float | None:
    """From the first row of the recorder's last table of filters, which is that of the software if there are two."""
    rows = re.findall(r"(?m)^#.*Notch \[Hz\].*\n(.*)", brainvision_header(path))
    for row in reversed(rows):
        if found := re.search(r"(?:DC|Off|[\d.]+)\s{2,}(?:Off|[\d.]+)\s{2,}([56]0)\b", row):
            return float(found[1])
    return None


def gdf_units(path: Path, n_channels: int) -> list[str]:
    """The unit of each channel, from a header of GDF 1 or 2."""
    with path.open("rb") as file:
        head = file.read(256 * (n_channels + 1))
    if head[4:5] == b"1":
        fields = head[256 + 96 * n_channels :]
        return [fields[8 * row : 8 * row + 8].decode("latin-1").strip(" \0") for row in range(n_channels)]
    codes = np.frombuffer(head, "<u2", n_channels, 256 + 102 * n_channels)
    return [GDF_UNITS.get(code, "") for code in codes.tolist()]


def neuroscan_format(path: Path) -> tuple[dict[str, Any], list[str]]:
    """MNE tells 16-bit from 32-bit samples by the header's count, which many files leave at 0."""
    with path.open("rb") as file:
        head = file.read(900)
        if len(head) < 900:
            raise UserError(f"The file {path} is cut off within its header. Copy it again.")
        (n_channels,), (n_samples,), (end,) = (
            struct.unpack_from(*at) for at in (("<H", head, 370), ("<i", head, 864), ("<i", head, 886))
        )
        n_bytes = end - file.seek(900 + 75 * n_channels)
        if n_samples > 0 and n_channels and n_bytes // (n_samples * n_channels) in (2, 4):
            return {}, []
        content = file.read(max(0, min(n_bytes, 400_000)) // 4 * 4)
    # The upper half of a 32-bit sample hardly changes, while neighbouring 16-bit samples change alike.
    frames = np.frombuffer(content, "<i2").astype(float)
    lag = 2 * max(1, n_channels)
    lower, upper = (np.abs(frames[lag:] - frames[:-lag])[half::2] for half in (0, 1))
    ratio = upper.mean() / max(lower.mean(), 1e-9) if len(upper) else np.nan
    stated = f"The header of {path.name} gives {n_samples} samples, which does not tell their size"
    if not (ratio < 0.1 or 0.3 < ratio < 3):
        raise UserError(f"{stated}. Set dataset.reader_options={{data_format:int16}}, or int32.")
    size = "int32" if ratio < 0.1 else "int16"
    note = f"{stated}; the values look like {size}. If not, set dataset.reader_options={{data_format:...}}."
    return {"data_format": size, "recompute_n_samples": True}, [note]
