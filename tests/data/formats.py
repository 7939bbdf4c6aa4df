"""Writers for formats that MNE reads and does not write."""

import struct

import numpy as np


def write_gdf(path, signal, names, sfreq, events):
    """GDF 1.25 with one record of float32 a second. `events` are (sample, code)."""
    n, n_records = len(names), signal.shape[1] // sfreq
    head = b"GDF 1.25" + b"X X".ljust(160) + b"2020010112000000"
    head += struct.pack("<q44xqIII", 256 * (n + 1), n_records, 1, 1, n)
    head += b"".join(name.encode().ljust(16) for name in names) + b" " * 88 * n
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
