"""Input past a limit is refused before it takes memory or time. The worker has no connection, and dies with us."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from clips import write_walk
from environments import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's resource limits and /proc")
_CAPPED = """import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from followthrough.cli import main
sys.exit(main(sys.argv[1:]))"""
_JOINT = "JOINT a\n{\nOFFSET 0 1 0\n"
_START = "HIERARCHY\nROOT a\n{\nOFFSET 0 0 0\nCHANNELS 1 Xposition\n"
_MOTION = "}\nMOTION\nFrames: %d\nFrame Time: 0.04\n"


def python(script, *arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "engine"), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen([sys.executable, "-c", script, *arguments], env=environment, text=True, **options)


def huge(path):
    with path.open("wb") as file:
        file.truncate(1 << 34)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (huge, "", "limit of 256 MB"),
        (_START + (_JOINT + "}\n") * 200_000, "", "more than 5000 bones"),
        (_START + _JOINT * 3000 + "}\n" * 3000 + _MOTION % 1 + "0\n", "", "chains of up to 200"),
        (_START + (_JOINT + "}\n") * 4000 + _MOTION % 10**6 + "0\n" * 10**6, "", "more frames than the limit"),
        (_START + _MOTION % 1 + "0 " * 20_000_000, "", "too long to be a frame"),
        (write_walk, "--length 99999999999", "60 seconds"),
        (write_walk, "--variants 99999999999", "1 to 32 variants"),
        (lambda path: write_walk(path, fps=1000), "--length 60000 --variants 32", "too much memory"),
    ],
    ids=["size", "bones", "depth", "frames", "line", "length", "variants", "all together"],
)
def test_input_past_a_limit_is_refused_under_a_cap(tmp_path, make, options, message):
    path = tmp_path / "in.bvh"
    make(path) if callable(make) else path.write_text(make)
    process = python(_CAPPED, "predict", path, "-o", tmp_path / "out.bvh", *options.split(), stderr=subprocess.PIPE)
    assert message in process.communicate()[1] and process.returncode == 1


def test_the_worker_has_no_socket_and_ends_when_its_client_is_killed():
    script = """import sys
sys.addaudithook(lambda event, _: event.startswith("socket.") and sys.exit(event))
from followthrough import sample
from followthrough.request import Controls, Request
from followthrough.tasks import Predict
from followthrough.worker.engine import Engine
engine = Engine()
engine.run(Request(Predict(23, 35), sample.walk(24)))
print(engine.active.process.pid, flush=True)
engine.run(Request(Predict(23, 1400), sample.walk(24), Controls(32)))"""
    with python(script, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as client:
        worker = Path("/proc", str(int(client.stdout.readline())))
        files = [str(link.readlink()) for link in (worker / "fd").iterdir()]
        client.kill()
    assert files and not [name for name in files if name.startswith("socket:")]
    for _ in range(600):
        if not is_running(worker):
            break
        time.sleep(0.1)
    assert not is_running(worker)


def is_running(process):
    try:
        return (process / "stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False
