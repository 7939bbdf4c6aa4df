"""Choosing among the decoders that a run lists in decoders/index.csv."""

from pathlib import Path

import pandas as pd

from eegbench.data.ids import same_id
from eegbench.errors import UserError, listing
from eegbench.tables import read_csv

INDEX = Path("decoders", "index.csv")
CAUSAL_PATH = "causal_path"  # its column for the decoders that `live=replay` has trained again with causal steps


def read_index(run: Path) -> pd.DataFrame:
    """The run's list of decoders. Its paths start in the run's folder, and may not leave it."""
    index = read_csv(run / INDEX)
    if lacking := [name for name in ("subject", "fold", "path") if name not in index]:
        raise UserError(f"{run / INDEX} lacks the column {listing(lacking)}. Name a decoder's file instead.")
    for path in [*index["path"], *(index[CAUSAL_PATH].dropna() if CAUSAL_PATH in index else ())]:
        if not isinstance(path, str) or Path(path).anchor or ".." in Path(path).parts:
            raise UserError(f"{run / INDEX} lists {path!r}, which is not in the run's folder.")
    return index


def main_decoders(run: Path, streaming: bool = False) -> dict[str, Path]:
    """For each subject the decoder that trained on all trials, or else the first fold's.

    With `streaming`, its causal twin where it has one.
    """
    index = read_index(run).sort_values("fold", key=lambda fold: fold.astype(str) != "all", kind="stable")
    if streaming and CAUSAL_PATH in index:
        index["path"] = index[CAUSAL_PATH].where(index[CAUSAL_PATH].notna(), index["path"])
    return {subject: run / path for subject, path in index.drop_duplicates("subject")[["subject", "path"]].to_numpy()}


def decoder_file(path: Path, subject: str | None, streaming: bool = False) -> Path:
    """The file that `path` stands for: itself, or in a run's folder the subject's main decoder.

    With `streaming`, that decoder's causal twin where the run has one.
    """
    if not path.is_dir():
        if subject is not None:
            raise UserError(f"--subject chooses from a run's folder, and {path} is not one. Leave it out.")
        return path
    run = path.parent if path.name == INDEX.parent.name else path
    if not (run / INDEX).is_file():
        raise UserError(f"{path} is not the folder of a run. Of a sweep, name one job's folder, such as {path / '0'}.")
    decoders = main_decoders(run, streaming)
    chosen = [file for name, file in decoders.items() if subject is None or same_id(name, subject)]
    if len(chosen) != 1:
        problem = "has several subjects" if subject is None else f"has no subject {subject}"
        raise UserError(f"{path} {problem}. Choose one with --subject: {listing(decoders)}.")
    return chosen[0]
