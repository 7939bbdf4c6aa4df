"""The command line. Each verb imports what it needs, so that help comes at once."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eegbench import __version__
from eegbench.errors import AFTER_A_FAULT, RunFailed, UserError, describe, wants_traceback
from eegbench.notes import one_for_each_kind, placed


def _compare(given: argparse.Namespace) -> None:
    from eegbench.commands.compare import compare

    compare(given.inputs, given.out)


def _keys(pairs: Sequence[str]) -> dict[str, Any]:
    from eegbench.config.yaml_reading import yaml_content

    keys = {}
    for pair in pairs:
        key, equals, value = pair.removeprefix("dataset.").partition("=")
        if not equals:
            raise UserError(
                f"Cannot read '{pair}'. Write key=value, as in sfreq=256, and put a path with spaces in quotes."
            )
        if value.startswith("{") and value.endswith("}"):  # train takes {a:b}, and YAML needs a space
            value = re.sub(r"([{,][^{}\[\],:'\"]+):(?! )", r"\1: ", value)
        keys[key] = yaml_content(value, pair, f"dataset.{key}", is_plain=True)
    return keys


def _inspect(given: argparse.Namespace) -> None:
    from eegbench.commands.inspect import inspect

    print(inspect(given.path, _keys(given.keys), given.form, given.out or given.html))


def _decoder_file(given: argparse.Namespace, streaming: bool = False) -> Path:
    from eegbench.decoder.index import decoder_file

    path = decoder_file(given.decoder, given.subject, streaming)
    if path != given.decoder:
        whole = path.stem.endswith("-fold-all")
        print(f"Using {path}." + ("" if whole else " It is one fold's; strategy.final=true trains one on all trials."))
    return path


def _predict(given: argparse.Namespace) -> None:
    from eegbench.decoder.standalone import load_decoder
    from eegbench.runtime.process import set_up_worker
    from eegbench.tables import write_csv

    path = _decoder_file(given)
    if given.out.resolve() in (given.recording.resolve(), path.resolve()):
        raise UserError(f"--out would replace {given.out}. Choose another file.")
    if given.save_as and given.save_as.resolve() in (given.recording.resolve(), path.resolve(), given.out.resolve()):
        raise UserError(f"--save-as would replace {given.save_as}. Choose another file.")
    set_up_worker(threads=1)  # as in a run, so that the sums fall out the same
    decoder = load_decoder(path, given.trust)
    decoder = decoder.for_new_session() if given.new_session else decoder
    table = decoder.predict(
        given.recording, given.stride, given.events, given.learn, given.save_as, **_keys(given.keys)
    )
    write_csv(table, given.out)
    for note in one_for_each_kind(placed(note, file=given.recording.name) for note in table.attrs["notes"]):
        print(f"Note: {note}")
    print(f"Wrote {len(table)} rows, one per {'trial' if 'true' in table else 'window'}, to {given.out}.")
    if "true" in table:
        hits = (table["true"] == table["predicted"]).sum()
        print(f"{hits} of {len(table)} match the file's events. That shows skill only if the file was not trained on.")
    if given.save_as:
        print(f"Wrote the adapted decoder to {given.save_as}.")


def _live(given: argparse.Namespace) -> None:
    from eegbench.decoder.standalone import load_decoder
    from eegbench.online.matching import StreamKeys
    from eegbench.online.run import Streams, run_live
    from eegbench.runtime.process import set_up_worker
    from eegbench.settings import parse

    keys = parse(StreamKeys, _keys(given.keys), "")
    set_up_worker(threads=1)  # as in predict
    decoder = load_decoder(_decoder_file(given, streaming=True), given.trust)
    decoder = decoder.for_new_session() if given.new_session else decoder
    streams = Streams(given.stream, given.markers, given.outlet)
    run_live(decoder, streams, keys, given.stride, given.learn, given.keep_going, given.seconds, given.out)


def _play(given: argparse.Namespace) -> None:
    from eegbench.online.play import play

    try:
        play(given.recording, given.name, _keys(given.keys), given.events, given.speed, not given.no_wait)
    except KeyboardInterrupt:  # the usual way to end it
        print("Stopped.")


def _export(given: argparse.Namespace) -> None:
    from eegbench.decoder.standalone import load_decoder

    decoder = load_decoder(_decoder_file(given), given.trust)
    channels, shape = decoder.export_onnx(given.onnx), decoder.info.shape
    steps = ", ".join(step["step"] for step in decoder.info.steps) or "none"
    print(f"Wrote {given.onnx}. It takes (batch, {len(channels)} channels, {shape.n_times} at {shape.sfreq:g} Hz).")
    print(f"Steps to run before it: {steps}. The file's metadata holds them, and the channels' names.")


def _store(given: argparse.Namespace) -> None:
    from eegbench.store.pruning import describe_store

    print(describe_store(given.home, given.prune))


def _doctor(_: argparse.Namespace) -> None:
    from eegbench.commands.doctor import doctor

    doctor()


def _ui(given: argparse.Namespace) -> None:
    from eegbench.tracking.client import serve_ui

    serve_ui(given.home.expanduser(), given.port)


def _add_decoder(verb: argparse.ArgumentParser) -> None:
    verb.add_argument("decoder", type=Path, metavar="DECODER", help="a decoder's file, or a run's folder")
    verb.add_argument("--subject", help="whose decoder to take from a run's folder")
    verb.add_argument(
        "--trust", action="append", default=[], metavar="MODULE", help="let the decoder import and build from this too"
    )


def _add_live_verbs(verbs: Any) -> None:
    verb = verbs.add_parser("live", help="a saved decoder on an amplifier's LSL stream")
    _add_decoder(verb)
    verb.add_argument("keys", nargs="*", metavar="key=value", help="unit, sfreq, channel_names, bad_channels, classes")
    verb.add_argument("--stream", required=True, metavar="NAME", help="the stream of the signal")
    verb.add_argument("--markers", metavar="NAME", help="the stream of the experiment's cues")
    verb.add_argument("--stride", type=float, metavar="SECONDS", help="send sliding windows, also between the cues")
    verb.add_argument("--learn", action="store_true", help="adapt=supervised: learn each cued trial once it is decided")
    verb.add_argument("--new-session", action="store_true", help="adapt=supervised: the decoder adapted on another day")
    verb.add_argument("--keep-going", action="store_true", help="decode a signal that fails its checks")
    verb.add_argument("--seconds", type=float, metavar="N", help="end after this long, and not only at Ctrl-C")
    verb.add_argument("--outlet", default="eegbench", metavar="NAME", help="send NAME and NAME-decisions (eegbench)")
    verb.add_argument("--out", type=Path, metavar="DIR", help="a new folder for the session (outputs/live/DATE_TIME)")
    verb.set_defaults(run=_live)

    verb = verbs.add_parser("play", help="a recording and its events as LSL streams, in real time")
    verb.add_argument("recording", type=Path, metavar="RECORDING", help="a file of any kind that train reads")
    verb.add_argument("keys", nargs="*", metavar="key=value", help="what the file does not state, as in sfreq=256")
    verb.add_argument("--name", default="eegbench-play", help="send NAME and NAME-markers (eegbench-play)")
    verb.add_argument("--events", type=Path, metavar="TABLE", help="take the events from this table")
    verb.add_argument("--speed", type=float, default=1.0, metavar="TIMES", help="faster than real time, same stamps")
    verb.add_argument("--no-wait", action="store_true", help="start before any program reads the signal")
    verb.set_defaults(run=_play)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="eegbench", description="Train, explain and audit EEG movement decoders.")
    parser.add_argument("--version", action="version", version=f"eegbench {__version__}")
    verbs = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    verbs.add_parser("train", help="the main job: eegbench train [-m] [key=value ...]; --help lists the keys")

    verb = verbs.add_parser("compare", help="statistics and one report across runs, sweeps or tables of scores")
    verb.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="RUN_OR_CSV",
        help="folders of runs or sweeps, or tables like scores.csv",
    )
    verb.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the report")
    verb.set_defaults(run=_compare)

    verb = verbs.add_parser("inspect", help="what a recording or a folder holds, and a data set's YAML to start from")
    verb.add_argument("path", type=Path, metavar="PATH", help="a recording, a folder of them, or a BIDS root")
    verb.add_argument("keys", nargs="*", metavar="key=value", help="what the file does not state, as in sfreq=256")
    verb.add_argument("--json", dest="form", action="store_const", const="json", help="print everything as JSON")
    verb.add_argument("--yaml", dest="form", action="store_const", const="yaml", help="print the YAML alone")
    verb.add_argument(
        "--html",
        type=Path,
        nargs="?",
        const=Path("inspect.html"),
        metavar="FILE",
        help="also write a page (inspect.html)",
    )
    verb.add_argument("--out", type=Path, metavar="FILE", help="the same as --html FILE")
    verb.set_defaults(run=_inspect, form="text")

    verb = verbs.add_parser("predict", help="a saved decoder on a recording")
    _add_decoder(verb)
    verb.add_argument("recording", type=Path, metavar="RECORDING", help="a file of any kind that train reads")
    verb.add_argument("keys", nargs="*", metavar="key=value", help="how to read the file, if not as in training")
    verb.add_argument("--out", type=Path, required=True, metavar="CSV", help="the table of predictions")
    verb.add_argument("--stride", type=float, metavar="SECONDS", help="predict on sliding windows, not on trials")
    verb.add_argument("--events", type=Path, metavar="TABLE", help="take the events from this table")
    learning = partial(verb.add_mutually_exclusive_group().add_argument, dest="learn", action="store_const")
    learning("--no-learning", const=False, help="adapt=supervised: learn none of this file's labels")
    learning("--learn", const=True, help="adapt=supervised: learn them also with --stride")
    verb.add_argument("--new-session", action="store_true", help="adapt=supervised: the decoder adapted on another day")
    verb.add_argument("--save-as", type=Path, metavar="FILE", help="adapt=supervised: write the adapted decoder")
    verb.set_defaults(run=_predict)

    _add_live_verbs(verbs)

    verb = verbs.add_parser("export", help="a saved network as ONNX")
    _add_decoder(verb)
    verb.add_argument("--onnx", type=Path, required=True, metavar="FILE", help="the file to write")
    verb.set_defaults(run=_export)

    verb = verbs.add_parser("store", help="the size of the store; --prune makes room")
    verb.add_argument("--home", type=Path, default=Path("outputs"), help="as home= of train (outputs)")
    verb.add_argument(
        "--prune", type=float, nargs="?", const=30, metavar="DAYS", help="remove what was unused that long (30)"
    )
    verb.set_defaults(run=_store)

    verb = verbs.add_parser("doctor", help="versions and devices, and a check of every network on each device")
    verb.set_defaults(run=_doctor)

    verb = verbs.add_parser("ui", help="the MLflow UI, on loopback")
    verb.add_argument("--home", type=Path, default=Path("outputs"), help="as home= of train (outputs)")
    verb.add_argument("--port", type=int, default=5000, help="on 127.0.0.1 (5000)")
    verb.set_defaults(run=_ui)
    return parser


def _parsed(arguments: Sequence[str]) -> argparse.Namespace:
    """argparse takes the words `key=value` only before the first option, and people put them anywhere."""
    parser = _parser()
    given, rest = parser.parse_known_args(arguments)
    if "keys" in given:
        given.keys += [word for word in rest if not word.startswith("-")]
        rest = [word for word in rest if word.startswith("-")]
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return given


def _start_logger_early(overrides: Sequence[str]) -> None:
    """A repeat takes as long as MLflow takes to load, so that begins before the config is read."""
    if not any(word.startswith(("-", "tracking", "dry_run")) for word in overrides):
        from eegbench.tracking import logger_process

        logger_process.start()


def _message(error: Exception, command: str) -> str:
    if isinstance(error, UserError | RunFailed):
        return str(error)
    if isinstance(error, MemoryError):
        return f"there is not enough memory for this: {str(error) or 'a size is too large'}."
    if isinstance(error, OSError) and error.errno:  # the system's own, such as a full disk
        return f"{error}. Mend that and run the same command again; finished fits are kept."
    return f"{command} stopped at {describe(error)}. {AFTER_A_FAULT}"


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 for success, 2 for a mistake in the input, 1 when work failed."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a µ or a name must not end the run where the locale lacks it
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if arguments[:1] == ["train"]:
            _start_logger_early(arguments[1:])
            from eegbench import train

            train.main(arguments[1:])
        else:
            if arguments[:1] in (["ui"], ["store"]):  # take home=X as train does
                arguments = [f"--{word}" if word.startswith(("home=", "port=")) else word for word in arguments]
            given = _parsed(arguments or ["--help"])
            given.run(given)
    except BrokenPipeError:  # as with | head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush complains
        return 1
    except Exception as error:
        if wants_traceback():
            raise
        print(f"eegbench: {_message(error, arguments[0])}", file=sys.stderr)
        return 2 if isinstance(error, UserError | MemoryError) else 1
    except KeyboardInterrupt:
        print("eegbench: interrupted. The same command goes on from here.", file=sys.stderr)
        return 130
    return 0
