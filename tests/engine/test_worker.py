import numpy as np
import pytest

from followthrough import sample
from followthrough.errors import FollowthroughError
from followthrough.tasks.fulfil import fulfil
from followthrough.tasks.request import Controls, Order
from followthrough.worker.client import Worker

SHORT = Order("predict", sample.walk(24), 23, 35, Controls(2))
LONG = Order("predict", sample.walk(24), 23, 1400, Controls(32))


@pytest.fixture
def worker():
    worker = Worker()
    yield worker
    worker.stop()


def test_the_worker_answers_as_the_engine_does_and_stays_warm(worker, model):
    answer, process = worker.run(SHORT), worker.process
    assert np.allclose(answer.variants[1].positions, fulfil(model, SHORT).variants[1].positions, atol=1e-5)
    with pytest.raises(FollowthroughError, match="Strength is 7"):
        worker.run(Order("vary", sample.walk(24), 2, 20, strength=7))
    assert worker.run(SHORT).variants and worker.process is process


def test_polling_does_not_wait_and_a_cancelled_order_never_answers(worker):
    worker.submit(LONG)
    assert worker.poll() is None and worker.busy
    worker.stop()
    assert len(worker.run(SHORT).variants[0]) == 36


def test_a_killed_worker_is_reported_and_replaced(worker):
    worker.submit(LONG)
    worker.process.kill()
    with pytest.raises(FollowthroughError, match="stopped unexpectedly"):
        worker.poll(30)
    assert len(worker.run(SHORT).variants) == 2


def test_the_worker_ends_with_its_client_even_in_an_order(worker):
    worker.submit(LONG)
    worker.poll(0.5)
    worker.process.stdin.close()
    assert worker.process.wait(60) == 0
