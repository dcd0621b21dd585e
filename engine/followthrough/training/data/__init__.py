"""Training windows: drawn from clips, augmented and masked."""
