"""Choosing among the decoders that a run lists in decoders/index.csv."""

from pathlib import Path

from eegbench.data.ids import same_id
from eegbench.errors import UserError, listing
from eegbench.tables import read_csv

INDEX = Path("decoders", "index.csv")


def main_decoders(run: Path) -> dict[str, Path]:
    """For each subject the decoder that trained on all trials, or else the first fold's."""
    index = read_csv(run / INDEX).sort_values("fold", key=lambda fold: fold.astype(str) != "all", kind="stable")
    return {subject: run / path for subject, path in index.drop_duplicates("subject")[["subject", "path"]].to_numpy()}


def decoder_file(path: Path, subject: str | None) -> Path:
    """`path` is a decoder's file, or a run's folder."""
    if not path.is_dir():
        if subject is not None:
            raise UserError(f"--subject chooses from a run's folder, and {path} is not one. Leave it out.")
        return path
    run = path.parent if path.name == INDEX.parent.name else path
    if not (run / INDEX).is_file():
        raise UserError(f"{path} is not the folder of a run. Of a sweep, name one job's folder, such as {path / '0'}.")
    decoders = main_decoders(run)
    chosen = [file for name, file in decoders.items() if subject is None or same_id(name, subject)]
    if len(chosen) != 1:
        problem = "has several subjects" if subject is None else f"has no subject {subject}"
        raise UserError(f"{path} {problem}. Choose one with --subject: {listing(decoders)}.")
    return chosen[0]
