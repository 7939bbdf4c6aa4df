"""A trained decoder that stands alone."""

from eegbench.decoder.decoder import Decoder
from eegbench.decoder.file import load_decoder, save_decoder

__all__ = ["Decoder", "load_decoder", "save_decoder"]

_load_pyfunc = load_decoder  # the name by which MLflow opens a logged model
