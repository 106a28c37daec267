"""Arguments and output that several commands share."""

import argparse
import json
import math
import sys

from .._common.geometry import Pose


def numbers(text: str, form: str) -> list[float]:
    """Comma-separated finite numbers, as many as ``form`` (such as "X,Y") shows."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != form.count(",") + 1 or not all(abs(value) < 1e12 for value in values):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form {form}")
    return values


def finite(text: str) -> float:
    return numbers(text, "NUMBER")[0]


def positive(text: str) -> float:
    if not 0 < (value := finite(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not above zero")
    return value


def whole(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def pose(text: str) -> Pose:
    return Pose(*numbers(text, "X,Y,YAW"))


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def warn(text: str) -> None:
    print(f"Warning: {printable(text)}", file=sys.stderr)


def printable(text: str) -> str:
    """Text from a file or the network, unable to send commands to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
