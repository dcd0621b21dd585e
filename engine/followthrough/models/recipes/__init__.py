"""Named models, and the plans by which they are trained."""

from .named import RECIPES, Recipe
from .plan import Plan
from .stages import Stage

__all__ = ["RECIPES", "Plan", "Recipe", "Stage"]
