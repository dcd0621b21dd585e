"""The bundled back end: ONNX Runtime on the CPU."""

import numpy as np

from ...core import Floats
from ..file import ModelFile
from ..inputs import gaps, proposals
from ..onnx_sessions import import_onnxruntime

onnxruntime = import_onnxruntime()


class OnnxModel:
    def __init__(self, stored: ModelFile) -> None:
        self.settings, self.backend = stored.settings, f"ONNX Runtime {onnxruntime.__version__} on the CPU"
        self.transform = stored.transform and stored.transform.map(np.array)  # A copy is aligned, and so quick.
        self.actions = stored.actions
        architecture = stored.settings.architecture
        self.gaps = stored.part("gaps", gaps.shapes(getattr(architecture, "gap_width", 0)))
        self.proposals = stored.part("proposals", proposals.shapes(getattr(architecture, "proposal_width", 0)))
        options = onnxruntime.SessionOptions()
        options.log_severity_level = 3
        # Idle threads would otherwise spin, and take a core from Blender or from the solver.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        try:
            self._session = onnxruntime.InferenceSession(stored.data, options, providers=["CPUExecutionProvider"])
        except Exception:  # Its errors share no narrower base class.
            raise stored.damaged() from None

    def run(self, **inputs: Floats) -> list[Floats]:
        return self._session.run(None, inputs)

    def put(self, array: Floats) -> Floats:
        return np.asarray(array, np.float32)

    def get(self, array: Floats) -> Floats:
        return array
