"""Writers for formats that MNE reads and does not write."""

import struct

import numpy as np


def write_gdf(path, signal, names, sfreq, events, unit=""):
    """GDF 1.25 with one record of float32 a second. `events` are (sample, code)."""
    n, n_records = len(names), signal.shape[1] // sfreq
    head = b"GDF 1.25" + b"X X".ljust(160) + b"2020010112000000"
    head += struct.pack("<q44xqIII", 256 * (n + 1), n_records, 1, 1, n)
    head += b"".join(name.encode().ljust(16) for name in names) + b" " * 80 * n + unit.encode().ljust(8) * n
    for code, value in (("d", -1e4), ("d", 1e4), ("q", -10000), ("q", 10000)):
        head += struct.pack(f"<{n}{code}", *[value] * n)
    head += b" " * 80 * n + struct.pack(f"<{2 * n}i", *[sfreq] * n, *[16] * n) + bytes(32 * n)
    records = signal[:, : n_records * sfreq].reshape(n, n_records, sfreq).swapaxes(0, 1).astype("<f4")
    samples, codes = np.array(events).T
    table = b"\x01" + sfreq.to_bytes(3, "little") + struct.pack("<I", len(events))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        head + records.tobytes() + table + (samples + 1).astype("<u4").tobytes() + codes.astype("<u2").tobytes()
    )


def write_xdf(path, signal, names, sfreq, events, unit="microvolts"):
    """An EEG stream and a marker stream. `events` are (seconds, name); both clocks start at 1000 s."""

    def chunk(tag, content):
        return b"\x08" + struct.pack("<QH", len(content) + 2, tag) + content

    def stream(number, kind, form, n_chans, rate, description, samples):
        fields = f"<name>{kind}</name><type>{kind}</type><channel_count>{n_chans}</channel_count>"
        fields += f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>{description}"
        body = b"".join(b"\x08" + struct.pack("<d", 1000 + time) + values for time, values in samples)
        own = struct.pack("<I", number)
        parts = [(2, f"<info>{fields}</info>".encode()), (3, b"\x04" + struct.pack("<I", len(samples)) + body)]
        parts += [(4, struct.pack("<dd", 1000, 0)), (6, b"<info><sample_count>1</sample_count></info>")]
        return b"".join(chunk(tag, own + content) for tag, content in parts)

    channels = "".join(f"<channel><label>{name}</label><unit>{unit}</unit></channel>" for name in names)
    samples = [(number / sfreq, row.tobytes()) for number, row in enumerate(signal.T.astype("<f4"))]
    markers = [(time, bytes([1, len(name)]) + name.encode()) for time, name in events]
    eeg = stream(1, "EEG", "float32", len(names), sfreq, f"<desc><channels>{channels}</channels></desc>", samples)
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + eeg
        + stream(2, "Markers", "string", 1, 0, "", markers)
    )
