"""Run a model file with ONNX Runtime or PyTorch."""
