"""Writers for formats that MNE reads and does not write."""

import struct

import numpy as np
from scipy.io import savemat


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
        stream_id = struct.pack("<I", number)
        parts = [(2, f"<info>{fields}</info>".encode()), (3, b"\x04" + struct.pack("<I", len(samples)) + body)]
        parts += [(4, struct.pack("<dd", 1000, 0)), (6, b"<info><sample_count>1</sample_count></info>")]
        return b"".join(chunk(tag, stream_id + content) for tag, content in parts)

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


def xdf_stream(number, name, kind, rate, stamps, rows, labels=(), unit="microvolts", closed=True):
    """The chunks of one stream; `rows` are arrays of numbers, or strings."""

    def chunk(tag, content):
        return b"\x08" + struct.pack("<QHI", len(content) + 6, tag, number) + content

    is_text = isinstance(rows[0], str)
    channels = "".join(f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label in labels)
    fields = {"name": name, "type": kind, "channel_count": 1 if is_text else len(rows[0]), "nominal_srate": rate}
    fields |= {"channel_format": "string" if is_text else "float32", "desc": f"<channels>{channels}</channels>"}
    header = "<info>" + "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items()) + "</info>"
    values = [bytes([1, len(row)]) + row.encode() if is_text else np.asarray(row, "<f4").tobytes() for row in rows]
    samples = b"".join(struct.pack("<Bd", 8, stamp) + row for stamp, row in zip(stamps, values, strict=True))
    parts = [chunk(2, header.encode()), chunk(3, struct.pack("<BI", 4, len(rows)) + samples)]
    footer = chunk(6, b"<info><a>1</a></info>") if closed else b""
    return b"".join([*parts, chunk(4, struct.pack("<dd", stamps[0], 0)), footer])


def write_streams(path, *streams):
    path.write_bytes(b"XDF:" + b"\x01\x23\x01\x00<info><version>1</version></info>" + b"".join(streams))


def write_edf(path, channels, starts, annotations=None):
    """Records of 1 s that begin at `starts`. `channels` maps a label to its values and unit; a unit of the file is
    ten digital steps, or for BDF a hundred. `annotations` are (onset, text, duration) in clock time.
    """
    width = 3 if path.suffix == ".bdf" else 2
    top = 30_000 if width == 2 else 8_000_000
    steps = 10 if width == 2 else 100
    blocks = {
        label: np.rint(np.reshape(values, (len(starts), -1)) * steps).astype("<i4")[..., None].view("u1")[..., :width]
        for label, (values, _) in channels.items()
    }
    blocks = {label: block.reshape(len(starts), -1) for label, block in blocks.items()}
    units = [unit for _, unit in channels.values()]
    if annotations is not None:
        lists = [f"+{start}\x14\x14\0" for start in starts]
        for onset, text, duration in annotations:
            lists[max(0, np.searchsorted(starts, onset, "right") - 1)] += f"+{onset:.6f}\x15{duration}\x14{text}\x14\0"
        padded = b"".join(text.encode("latin-1").ljust(240, b"\0") for text in lists)
        blocks[f"{path.suffix[1:].upper()} Annotations"] = np.frombuffer(padded, "u1").reshape(-1, 240)
        units.append("")
    n = len(blocks)
    head = ["0" if width == 2 else "\xffBIOSEMI", "X", "X", "01.01.24", "09.00.00", 256 * (n + 1)]
    head += ["" if annotations is None else f"{path.suffix[1:].upper()}+D", len(starts), 1, n]
    text = "".join(f"{value:<{size}}" for value, size in zip(head, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True))
    sizes = [block.shape[1] // width for block in blocks.values()]
    columns = [blocks, [""] * n, units, *([value] * n for value in (-top // steps, top // steps, -top, top, "")), sizes]
    for column, size in zip([*columns, [""] * n], (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        text += "".join(f"{value:<{size}}" for value in column)
    path.write_bytes(text.encode("latin-1") + np.hstack(list(blocks.values())).tobytes())


def write_bci2000(path, signal, names, sfreq, codes):
    """32-bit samples with an offset and a gain. The cue is in TargetCode, which starts in the middle of a byte."""
    n = len(names)
    lines = [
        "[ State Vector Definition ]",
        "Running 1 0 0 0",
        "TargetCode 8 0 0 3",
        "[ Parameter Definition ]",
        f"Source:Signal%20Properties int SamplingRate= {sfreq}Hz 256 0 %",
        f"Source list ChannelNames= {n} {' '.join(names)} // names",
        f"Source floatlist SourceChOffset= {n} {'50 ' * n}0 % %",
        f"Source floatlist SourceChGain= {n} {'0.00001mV ' * n}1 % %",
    ]
    head = f"BCI2000V= 1.1 HeaderLen= 900 SourceCh= {n} StatevectorLen= 2 DataFormat= int32\r\n" + "\r\n".join(lines)
    samples = np.ascontiguousarray(np.rint(signal.T * 100) + 50, "<i4").view("u1")
    states = (1 + 8 * np.asarray(codes)).astype("<u2")[:, None].view("u1")
    path.write_bytes(f"{head}\r\n".encode().ljust(900) + np.hstack([samples, states]).tobytes())


def write_eeglab(path, data, names, sfreq, events, xmin=0.0, signal_file=None):
    """`data` is (channels, times) or (channels, times, epochs); `events` are (latency from 1, type, duration)."""
    fields = [("latency", object), ("type", object), ("duration", object)]
    content = {
        "data": data.astype("f") if signal_file is None else signal_file,
        "nbchan": len(names),
        "pnts": data.shape[1],
        "trials": data.shape[2] if data.ndim == 3 else 1,
        "srate": float(sfreq),
        "xmin": xmin,
        "xmax": xmin + (data.shape[1] - 1) / sfreq,
        "chanlocs": np.array([(name,) for name in names], [("labels", object)]),
        "event": np.array([(float(at), name, float(length)) for at, name, length in sorted(events)], fields),
    }
    savemat(path, content, appendmat=False)
    if signal_file:
        data.astype("<f4").ravel("F").tofile(path.with_name(signal_file))
