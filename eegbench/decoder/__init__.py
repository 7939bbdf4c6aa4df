"""A trained decoder that stands alone."""

from eegbench.decoder.decoder import Decoder
from eegbench.decoder.file import load_decoder, save_decoder

__all__ = ["Decoder", "load_decoder", "save_decoder"]
