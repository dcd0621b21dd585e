"""The `followthrough` command."""

import argparse
import sys
from collections.abc import Sequence

from ..errors import FollowthroughError
from . import evaluate, motion, train


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="followthrough", description="Carry on and direct humanoid motion.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    motion.add_commands(commands)
    train.add_command(commands)
    evaluate.add_command(commands)
    options = parser.parse_args(arguments)
    try:
        options.run(options)
    except FollowthroughError as error:
        print(f"followthrough: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
