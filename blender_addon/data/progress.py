"""Long work is a generator, so that an operator can show its progress and Esc can stop it between two steps."""

from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Progress(NamedTuple):
    what: str
    share: float
    is_waiting: bool = False
    """Whether only the engine is at work. Otherwise the work holds Blender's data, which an edit would invalidate."""


Work = Generator[Progress, None, T]


def finished(work: Work[T]) -> T:
    """Do all of it now."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value
    finally:
        work.close()


def as_part(work: Work[T], at: int, count: int) -> Work[T]:
    """Its progress as that of one of `count` equal parts."""
    with closing(work):
        while True:
            try:
                step = next(work)
            except StopIteration as end:
                return end.value
            yield step._replace(share=(at + step.share) / count)
