import sys
import venv

import numpy as np
import pytest
from followthrough.tasks.fulfil import fulfil

from followthrough import sample
from followthrough.core.errors import FollowthroughError
from followthrough.request import Controls, Order
from followthrough.worker.engine import Engine

SHORT = Order("predict", sample.walk(24), 23, 35, Controls(2))
LONG = Order("predict", sample.walk(24), 23, 1400, Controls(32))


@pytest.fixture
def engine():
    engine = Engine()
    yield engine
    engine.stop()


def test_the_worker_answers_as_the_engine_does_and_stays_warm(engine, model):
    answer, process = engine.run(SHORT), engine.active.process
    assert np.allclose(answer.variants[1].positions, fulfil(model, SHORT).trimmed().variants[1].positions, atol=1e-5)
    with pytest.raises(FollowthroughError, match="Strength is 7"):
        engine.run(Order("vary", sample.walk(24), 2, 20, strength=7))
    assert engine.run(SHORT).variants and engine.active.process is process


def test_polling_does_not_wait_and_a_cancelled_order_never_answers(engine):
    engine.submit(LONG)
    assert engine.poll() is None and engine.busy
    engine.stop()
    assert len(engine.run(SHORT).variants[0]) == 13


def test_a_killed_worker_is_reported_and_replaced(engine):
    engine.submit(LONG)
    engine.active.process.kill()
    with pytest.raises(FollowthroughError, match="stopped unexpectedly"):
        engine.poll(30)
    assert len(engine.run(SHORT).variants) == 2


def test_the_worker_ends_with_its_client_even_in_an_order(engine):
    engine.submit(LONG)
    engine.poll(0.5)
    engine.active.process.stdin.close()
    assert engine.active.process.wait(60) == 0


def test_pytorch_runs_orders_until_it_dies_and_the_bundled_back_end_finishes_them(engine):
    engine.prefer(sys.executable, "cpu")
    assert engine.test().startswith("PyTorch") and engine.test().endswith("on cpu")
    with pytest.raises(FollowthroughError, match="Strength is 7"):
        engine.run(Order("vary", sample.walk(24), 2, 20, strength=7))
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


@pytest.mark.parametrize(
    ("make_python", "reason"),
    [
        (lambda folder: str(folder / "absent"), "cannot start"),
        (lambda folder: python_with(folder, ""), "has no module 'torch'"),
        (lambda folder: python_with(folder, "raise RuntimeError('CUDA out of memory')"), "ran out of memory"),
    ],
    ids=["missing", "no PyTorch", "out of memory"],
)
def test_a_failing_pytorch_is_replaced_with_the_reason(engine, tmp_path, make_python, reason):
    engine.prefer(make_python(tmp_path), "auto")
    result = engine.run(SHORT)
    assert len(result.variants) == 2 and reason in result.notes[0]
    with pytest.raises(FollowthroughError, match=reason):
        engine.test()
