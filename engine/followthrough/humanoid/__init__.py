"""The standard body, and the way from any humanoid skeleton to it and back."""
