import os
import subprocess
import sys

import pytest

from environments import ROOT

# It stands in for ONNX Runtime, and says in which order it is used.
STAND_IN = """import os
from unittest.mock import Mock as SessionOptions
__version__ = "0"
print("variable", os.environ["ORT_DISABLE_TELEMETRY"])
def disable_telemetry_events(): print("off")
def InferenceSession(*arguments, **options): print("session")
"""


@pytest.mark.parametrize(
    "script",
    [
        "from followthrough.models.backends.runtime import load; load('haar')",
        "from followthrough.models.inputs.text import shipped_encoder; shipped_encoder()",
    ],
    ids=["model", "prompts"],
)
def test_telemetry_is_off_before_the_first_session(tmp_path, script):
    (tmp_path / "onnxruntime.py").write_text(STAND_IN)
    paths = os.pathsep.join(map(str, (tmp_path, ROOT / "engine")))
    environment = os.environ | {"PYTHONPATH": paths, "ORT_DISABLE_TELEMETRY": "0"}
    said = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert said.splitlines() == ["variable 1", "off", "session"]
