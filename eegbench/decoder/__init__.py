"""A trained decoder that stands alone."""

import importlib
from typing import Any

from eegbench.decoder.decoder import Decoder
from eegbench.decoder.file import read_decoder, save_decoder

__all__ = ["Decoder", "load_decoder", "read_decoder", "save_decoder"]


def __getattr__(name: str) -> Any:
    # A fit imports this package, and its key must not depend on the file readers that `load_decoder` brings along.
    if name in ("load_decoder", "_load_pyfunc"):  # MLflow opens a logged model by the second name
        return importlib.import_module("eegbench.decoder.standalone").load_decoder
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
