"""The command line. Each verb imports what it needs, so that help comes at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegbench import __version__
from eegbench.errors import RunFailed, UserError


def _compare(given: argparse.Namespace) -> None:
    from eegbench.study.compare import compare

    compare(given.inputs, given.out)


def _keys(pairs: Sequence[str]) -> dict[str, Any]:
    import yaml

    try:
        return {
            key.removeprefix("dataset."): yaml.safe_load(value) for key, value in (pair.split("=", 1) for pair in pairs)
        }
    except (ValueError, yaml.YAMLError):
        raise UserError(f"Cannot read '{' '.join(pairs)}'. Write key=value, as in sfreq=256.") from None


def _inspect(given: argparse.Namespace) -> None:
    from eegbench.study.inspecting import inspect

    print(inspect(given.path, _keys(given.keys), given.form))


def _ui(given: argparse.Namespace) -> None:
    from eegbench.runtime.tracking import serve_ui

    serve_ui(given.home, given.port)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="eegbench", description="Train, explain and audit EEG movement decoders.")
    parser.add_argument("--version", action="version", version=f"eegbench {__version__}")
    verbs = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    verbs.add_parser("train", help="the main job: eegbench train [-m] [key=value ...]; --help lists the keys")

    verb = verbs.add_parser("compare", help="statistics and one report across runs, sweeps or tables of scores")
    verb.add_argument("inputs", nargs="+", type=Path, metavar="RUN_OR_CSV")
    verb.add_argument("--out", type=Path, required=True, metavar="DIR")
    verb.set_defaults(run=_compare)

    verb = verbs.add_parser("inspect", help="what a recording holds, and a data set's YAML to start from")
    verb.add_argument("path", type=Path, metavar="PATH")
    verb.add_argument("keys", nargs="*", metavar="key=value", help="what the file does not state, as in sfreq=256")
    verb.add_argument("--json", dest="form", action="store_const", const="json")
    verb.add_argument("--yaml", dest="form", action="store_const", const="yaml", help="print the YAML alone")
    verb.set_defaults(run=_inspect, form="text")

    verb = verbs.add_parser("ui", help="the MLflow UI, on loopback")
    verb.add_argument("--home", type=Path, default=Path("outputs"))
    verb.add_argument("--port", type=int, default=5000)
    verb.set_defaults(run=_ui)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 for success, 2 for a mistake in the input, 1 when work failed."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        if arguments[:1] == ["train"]:
            from eegbench import train

            train.main(arguments[1:])
        else:
            given = _parser().parse_args(arguments or ["--help"])
            given.run(given)
    except (UserError, RunFailed, OSError) as error:
        if os.environ.get("EEGBENCH_TRACEBACK"):
            raise
        mend = " Mend that and run the same command again; finished fits are kept." * isinstance(error, OSError)
        print(f"eegbench: {error}{'.' if mend else ''}{mend}", file=sys.stderr)
        return 2 if isinstance(error, UserError) else 1
    except KeyboardInterrupt:
        print("eegbench: interrupted. The same command goes on from here.", file=sys.stderr)
        return 130
    return 0
