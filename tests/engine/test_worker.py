import os
import select
import signal
import sys
import time
import venv
from types import SimpleNamespace

import numpy as np
import pytest

from followthrough import pipeline, sample
from followthrough.core.errors import FollowthroughError
from followthrough.request import Controls, Request
from followthrough.tasks import Predict, Vary
from followthrough.worker import client
from followthrough.worker.engine import Engine

SHORT = Request(Predict(23, 35), sample.walk(24), Controls(2))
LONG = Request(Predict(23, 1400), sample.walk(24), Controls(32))


@pytest.fixture
def engine():
    engine = Engine()
    yield engine
    engine.stop()


def test_the_worker_answers_as_the_engine_does_and_stays_warm(engine, model):
    answer, process = engine.run(SHORT), engine.active.process
    assert np.allclose(
        answer.variants[1].positions, pipeline.run(model, SHORT).trimmed().variants[1].positions, atol=1e-5
    )
    with pytest.raises(FollowthroughError, match="Strength is 7"):
        engine.run(Request(Vary(2, 20, 7), sample.walk(24)))
    assert engine.run(SHORT).variants and engine.active.process is process


def test_entries_of_sys_path_that_imports_ignore_do_not_reach_the_worker(engine, tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.setattr(sys, "path", [tmp_path, os.fsencode(tmp_path), None, 7, *sys.path])
    assert len(engine.run(SHORT).variants) == 2


def test_polling_does_not_wait_and_a_stopped_request_never_answers(engine):
    engine.submit(LONG)
    assert engine.poll() is None and engine.busy
    engine.stop()
    assert len(engine.run(SHORT).variants[0]) == 13


# A worker whose pace the test sets with files. It reports the number in `share` as the progress of a request that ends
# at frame 99, until `finish` exists. It loads no model while `hold` exists.
PACED_WORKER = """import sys, time
from pathlib import Path
from followthrough.worker import __main__ as worker
folder, real_run, real_load = Path(sys.argv[1]), worker.pipeline.run, worker.cached_model

def load(*arguments):
    while (folder / "hold").exists():
        (folder / "held").touch()
        time.sleep(0.005)
    return real_load(*arguments)

def run(model, request, progress, deliver, cache):
    try:
        while request.task.end == 99 and not (folder / "finish").exists():
            progress(float((folder / "share").read_text() or 0))
            time.sleep(0.005)
        made = []  # Sent after `ended`, because sending waits for the client to read.
        result = real_run(model, request, lambda share: None, deliver=made.append, cache=cache)
    finally:
        (folder / "ended").touch()
    for one in made:
        deliver(one)
    return result

worker.pipeline.run, worker.cached_model = run, load
worker.serve()"""
PACED = Request(Predict(23, 99), sample.walk(24))


@pytest.fixture
def paced(engine, tmp_path, monkeypatch):
    """The folder that controls the engine's worker."""
    (tmp_path / "share").write_text("0.5")
    launch = [sys.executable, "-c", PACED_WORKER, str(tmp_path)], engine.bundled._launch()[1]
    monkeypatch.setattr(engine.bundled, "_launch", lambda: launch)
    return tmp_path


@pytest.fixture
def clock(monkeypatch):
    """The client's clock, which moves only when the test moves it."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, sleep=time.sleep)
    monkeypatch.setattr(client, "time", clock)
    return clock


def wait_for(condition):
    for _ in range(12_000):
        if found := condition():
            return found
        time.sleep(0.005)
    pytest.fail("It never happened.")


def poll_to(engine, share):
    wait_for(lambda: engine.poll() or engine.active.progress == share)


def poll_for(engine, clock, seconds):
    for _ in range(int(seconds)):
        clock.now += 1
        assert engine.poll() is None


def freeze(engine):
    os.kill(engine.active.process.pid, signal.SIGSTOP)
    os.waitpid(engine.active.process.pid, os.WUNTRACED)


def test_a_slow_request_lives_as_long_as_it_reports_progress(engine, paced, clock):
    engine.submit(PACED)
    for share in (0.1, 0.2, 0.3, 0.4):
        (paced / "share").write_text(str(share))
        poll_to(engine, share)
        poll_for(engine, clock, client.PATIENCE - 1)
    (paced / "finish").touch()
    assert len(wait_for(engine.poll).variants[0]) == 77


@pytest.mark.parametrize("warm", [False, True])
def test_a_slow_load_is_waited_for_but_not_for_ever(engine, paced, clock, warm):
    if warm:
        engine.submit(SHORT)
        wait_for(engine.poll)
    (paced / "hold").touch()
    engine.submit(SHORT)
    wait_for(lambda: engine.poll() or (paced / "held").exists())
    poll_for(engine, clock, 3 * client.PATIENCE)
    with pytest.raises(FollowthroughError, match="stopped answering"):
        poll_for(engine, clock, 10 * client.PATIENCE)


def test_a_silent_worker_is_killed_but_not_for_time_in_which_nobody_polled(engine, paced, clock):
    engine.submit(PACED)
    poll_to(engine, 0.5)
    process = engine.active.process
    freeze(engine)
    engine.poll()
    clock.now += 3600
    assert engine.poll() is None and engine.busy
    with pytest.raises(FollowthroughError, match="stopped answering"):
        poll_for(engine, clock, client.PATIENCE + 1)
    assert process.poll() is not None and not engine.busy


def test_cancelling_ends_the_work_without_another_poll_and_keeps_the_process(engine, paced, clock):
    engine.submit(PACED)
    poll_to(engine, 0.5)
    process = engine.active.process
    engine.cancel()
    assert not engine.busy
    wait_for((paced / "ended").exists)
    poll_for(engine, clock, 10 * client.PATIENCE)
    engine.submit(SHORT)
    assert len(wait_for(engine.poll).variants[0]) == 13 and engine.active.process is process


@pytest.mark.parametrize("strength", [0.5, 7], ids=["result", "error"])
def test_late_replies_to_a_cancelled_request_are_not_taken_for_the_next(engine, paced, strength):
    engine.submit(Request(Vary(80, 99, strength), sample.walk(120)))
    poll_to(engine, 0.5)
    (paced / "finish").touch()
    wait_for((paced / "ended").exists)
    engine.cancel()
    assert len(engine.run(SHORT).variants[0]) == 13


def test_late_progress_of_a_cancelled_request_is_not_shown_for_the_next(engine, paced):
    engine.submit(PACED)
    poll_to(engine, 0.5)
    wait_for(lambda: select.select([engine.active.process.stdout], [], [], 0)[0])
    engine.cancel()
    engine.submit(SHORT)
    shares = set()
    wait_for(lambda: shares.add(engine.active.progress) or engine.poll())
    assert shares | {engine.active.progress} == {0}


@pytest.mark.parametrize("polls", [0, 1], ids=["unsent", "half sent"])
def test_a_request_can_be_cancelled_before_it_is_through_the_pipe(engine, polls):
    engine.start()
    process = engine.active.process
    freeze(engine)
    engine.submit(Request(Predict(1999, 2100), sample.walk(2000)))
    for _ in range(polls):
        engine.poll()
    engine.cancel()
    process.send_signal(signal.SIGCONT)
    assert len(engine.run(SHORT).variants[0]) == 13 and engine.active.process is process


def test_an_interrupted_run_is_cancelled_and_keeps_the_process(engine, paced, monkeypatch):
    wait = engine.active._wait

    def press_ctrl_c(seconds):
        if engine.active.progress:
            engine.active.process.send_signal(signal.SIGINT)
            raise KeyboardInterrupt
        return wait(seconds)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(engine.active, "_wait", press_ctrl_c)
        engine.run(PACED)
    process = engine.active.process
    assert not engine.busy
    assert len(engine.run(SHORT).variants[0]) == 13 and engine.active.process is process


def test_a_submitted_request_is_worked_on_without_a_poll(engine, paced):
    engine.submit(Request(Predict(3, 5), sample.walk(4), Controls(1)))
    wait_for((paced / "ended").exists)
    assert len(engine.poll(30).variants) == 1


def test_a_killed_worker_is_reported_and_replaced(engine):
    engine.submit(LONG)
    engine.active.process.kill()
    with pytest.raises(FollowthroughError, match="stopped unexpectedly"):
        engine.poll(30)
    assert len(engine.run(SHORT).variants) == 2


def test_the_worker_ends_with_its_client_even_in_a_request(engine):
    engine.submit(LONG)
    engine.poll(0.5)
    engine.active.process.stdin.close()
    assert engine.active.process.wait(60) == 0


def test_pytorch_runs_requests_until_it_dies_and_the_bundled_back_end_finishes_them(engine):
    engine.prefer(sys.executable, "cpu")
    assert engine.test().startswith("PyTorch") and engine.test().endswith("on cpu")
    with pytest.raises(FollowthroughError, match="Strength is 7"):
        engine.run(Request(Vary(2, 20, 7), sample.walk(24)))
    assert not engine.failure
    engine.submit(SHORT)
    engine.active.process.kill()
    while not (result := engine.poll(1)):
        pass
    assert "took over from PyTorch: The motion engine stopped" in result.notes[0]
    assert engine.active.backend.startswith("ONNX Runtime")


def python_with(folder, torch_source):
    """A Python that has NumPy, and a `torch` that is only this source."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    for name in ("numpy", "numpy.libs"):
        (packages / name).symlink_to(f"{np.__path__[0]}/../{name}")
    if torch_source:
        (packages / "torch.py").write_text(torch_source)
    return str(folder / "bin" / "python")


def python_as_old_as(folder, version):
    python = python_with(folder, "")
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "old.pth").write_text(f"import sys; sys.version, sys.version_info = '{version}', (3, 9)")
    return python


def python_with_another_followthrough(folder):
    python = python_with(folder, "raise RuntimeError('the own engine got to PyTorch')")
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "followthrough").mkdir()
    (packages / "followthrough" / "__init__.py").write_text("raise SystemExit('the other copy ran')")
    return python


@pytest.mark.parametrize(
    ("make_python", "reason"),
    [
        (lambda folder: str(folder / "absent"), "cannot start"),
        (lambda folder: python_with(folder, ""), "has no module 'torch'"),
        (lambda folder: python_with(folder, "raise RuntimeError('CUDA out of memory')"), "ran out of memory"),
        (lambda folder: python_as_old_as(folder, "3.9.1"), "is Python 3.9.1, which is too old"),
        (python_with_another_followthrough, "the own engine got to PyTorch"),
    ],
    ids=["missing", "no PyTorch", "out of memory", "too old", "another Followthrough"],
)
def test_a_failing_pytorch_is_replaced_with_the_reason(engine, tmp_path, make_python, reason):
    engine.prefer(make_python(tmp_path), "auto")
    result = engine.run(SHORT)
    assert len(result.variants) == 2 and reason in result.notes[0]
    with pytest.raises(FollowthroughError, match=reason):
        engine.test()
