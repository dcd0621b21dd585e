"""Load ONNX Runtime, and open the small networks that use it whichever back end the motion model has."""

import os
from pathlib import Path
from typing import Any

from ..core.errors import FollowthroughError
from ..core.files import read_bytes


def import_onnxruntime() -> Any:
    """With its telemetry off. Every session is made from the module that this returns."""
    # On Linux and macOS, newer releases start an uploader as they load, which only this variable prevents.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # On Windows the variable has no effect.
    return onnxruntime


def open_network(path: Path, missing: str, damaged: str) -> Any:
    """A session on one thread. The messages are for a Python without ONNX Runtime, and for a damaged file."""
    try:
        onnxruntime = import_onnxruntime()  # A Python that was chosen for PyTorch may lack it.
    except ImportError:
        raise FollowthroughError(f"{missing} In this Python, run: pip install onnxruntime") from None
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    try:
        return onnxruntime.InferenceSession(read_bytes(path), options, ["CPUExecutionProvider"])
    except Exception:  # Its errors share no narrower base class.
        raise FollowthroughError(damaged) from None
