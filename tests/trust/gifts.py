"""Stored files as someone else might have changed them. All that they can do is to leave a marker file."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import yaml
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from eegbench.decoder.file import _checksum

EXAMPLE = Path(__file__).parents[1] / "formats/v2/runs/candidates"
NETWORK = """
from torch import nn

class Net(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.dense = nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.dense(x.std(-1))
"""


def received_run(folder, **changes):
    """A copy of a run, with these keys of its config replaced."""
    shutil.copytree(EXAMPLE, folder)
    config = yaml.safe_load((folder / "config.yaml").read_text()) | {"home": "outputs", "select": {}} | changes
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return folder


def decoder_in(run):
    return next(run.glob("decoders/*.safetensors"))


def rewrite_decoder(path, arrays=None, **changes):
    """Replaces keys of its description and the model's arrays, and gives it the right checksum again."""
    with safe_open(path, "numpy") as file:
        header = file.metadata()
    stored = load_file(path)
    arrays = stored if arrays is None else {name: stored[name] for name in stored if "model/" not in name} | arrays
    description = json.dumps(json.loads(header["eegbench"]) | changes)
    save_file(arrays, path, header | {"eegbench": description, "sha256": _checksum(description, arrays)})
    return path


def module_with_marker(folder, name):
    """Writes a module with a network `Net`, and gives the file that its import makes."""
    marker = folder / f"{name}.imported"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.py").write_text(f"open({str(marker)!r}, 'w').close()\n{NETWORK}")
    return marker


def saved_estimator(estimator, old="", new=""):
    """The arrays of a decoder that holds this estimator, with one name in its description replaced."""
    import skops.io

    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(skops.io.dumps(estimator))) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, content.replace(old.encode(), new.encode()) if name == "schema.json" else content)
    return {"model/skops": np.frombuffer(changed.getvalue(), np.uint8)}
