"""Prompts: the catalogue of actions and manners, the words that name them, and the guide that performs them."""
