import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
OTHERS = ("bpy", "onnx", "onnxruntime", "onnxscript", "pywt", "scipy", "tqdm", "huggingface_hub", "PIL")


def test_the_gpu_check_needs_only_pytorch_and_says_when_it_has_no_gpu():
    script = f"""
import importlib.util, sys, torch._dynamo
sys.path[:0] = [{str(ROOT / "engine")!r}, {str(ROOT / "tools")!r}]
sys.modules.update(dict.fromkeys({OTHERS!r}))
torch.cuda.is_available = lambda: False
import gpu_check
gpu_check._REPEATS, some = 1, [(name, one) for name, one in gpu_check.requests() if "," not in name]
gpu_check.requests = lambda: some
sys.exit(gpu_check.main(0))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert all(words in done.stdout for words in ("CUDA is not checked", "Switch", "wavelet, gap", "denoiser"))
