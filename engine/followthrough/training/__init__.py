"""Training. Only this package and `model.network` import PyTorch."""
