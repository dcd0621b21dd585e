"""The `followthrough` command."""

import argparse
import io
import sys
from collections.abc import Sequence

from ..core.errors import FollowthroughError
from . import clean_up, evaluate, motion, preview, retarget, train


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="followthrough", description="Carry on and direct humanoid motion.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    motion.add_commands(commands)
    clean_up.add_command(commands)
    retarget.add_command(commands)
    preview.add_command(commands)
    train.add_command(commands)
    evaluate.add_command(commands)
    options = parser.parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name can hold letters that the terminal cannot.
            stream.reconfigure(errors="backslashreplace")
    try:
        options.run(options)
    except FollowthroughError as error:
        print(f"followthrough: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("followthrough: Out of memory. Use a shorter file, or ask for fewer variants.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
