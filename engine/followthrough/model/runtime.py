"""A model file, run by ONNX Runtime."""

import os
from pathlib import Path

from ..arrays import Floats
from ..errors import FollowthroughError
from ..files import read_bytes
from .settings import METADATA_KEY, Settings
from .wavelet import Transform
from .window import CHANNELS, FRAMES


def shipped_model() -> Path:
    """A wheel carries the weights inside the package; a checkout has them at its top."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "weights"
    return (folder if folder.is_dir() else package.parents[1] / "weights") / "wavelet.onnx"


class Model:
    def __init__(self, path: Path | None = None) -> None:
        path = path or shipped_model()
        data = read_bytes(path)
        # Newer releases of ONNX Runtime report usage over the network unless this is set before they load.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.log_severity_level = 3
        # Idle threads would otherwise spin, and take a core from Blender or from the solver.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        try:
            self._session = onnxruntime.InferenceSession(data, options, providers=["CPUExecutionProvider"])
        except Exception:  # Its errors share no narrower base class.
            raise FollowthroughError(
                f"'{path}' is damaged or is not a model. Choose another file, or install Followthrough again."
            ) from None
        metadata = self._session.get_modelmeta().custom_metadata_map
        self.settings = Settings.from_json(metadata.get(METADATA_KEY), path.name)
        self.transform = Transform.wavelet(self.settings.architecture.wavelet, FRAMES, CHANNELS)

    def denoise(self, noisy: Floats, time: Floats, condition: dict[str, Floats]) -> tuple[Floats, Floats]:
        """The clean coefficients, and the attention `[batch, row]`."""
        clean, attention = self._session.run(None, {"noisy": noisy, "time": time, **condition})
        return clean, attention
