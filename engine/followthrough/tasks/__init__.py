"""What an animator can ask for. Each task says what is known and what is wanted, as a `Plan`."""

from .in_between import InBetween
from .loop import Loop
from .predict import Predict
from .switch import Switch
from .task import Task
from .vary import Vary

__all__ = ["InBetween", "Loop", "Predict", "Switch", "Task", "Vary"]
