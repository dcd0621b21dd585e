"""What an animator can ask for. Each task says what is known and what is wanted, as a `Plan`."""

from .clean_up import CleanUp
from .in_between import InBetween
from .loop import Loop
from .predict import Predict
from .switch import Switch
from .task import Pose, Rewrite, Task
from .vary import Vary

__all__ = ["CleanUp", "InBetween", "Loop", "Pose", "Predict", "Rewrite", "Switch", "Task", "Vary"]
