"""Which device and which distributed back end training chooses. The hardware is mocked."""

import pytest
import torch

from followthrough import FollowthroughError
from followthrough.training.optimisation import loop


@pytest.fixture
def machine(monkeypatch):
    """Call it to be one of two processes on such a machine. It returns the back ends that get started."""

    def pretend(cuda=False, mps=False, nccl=False):
        started = []
        for name, value in {"WORLD_SIZE": "2", "RANK": "0", "LOCAL_RANK": "0"}.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(torch.version, "cuda", "13.0" if cuda else None)
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
        answers = {"is_available": cuda, "device_count": 2, "set_device": None, "get_device_name": "A card"}
        for name, answer in answers.items():
            monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
        answers = {"is_nccl_available": nccl, "get_rank": 0, "get_world_size": 2, "destroy_process_group": None}
        for name, answer in answers.items():
            monkeypatch.setattr(loop.distributed, name, lambda answer=answer: answer)
        monkeypatch.setattr(loop.distributed, "init_process_group", started.append)
        return started

    return pretend


@pytest.mark.parametrize(
    ("has", "device", "backend"),
    [({"cuda": True, "nccl": True}, "cuda", "nccl"), ({"cuda": True}, "cuda", "gloo"), ({"mps": True}, "cpu", "gloo")],
    ids=["Linux", "Windows", "macOS"],
)
def test_a_shared_run_takes_what_the_platform_has_and_says_so(machine, capsys, has, device, backend):
    started = machine(**has)
    with loop.joined("auto") as process:
        assert (process.device.type, started) == (device, [backend])
    assert f"on {device}" in capsys.readouterr().err


@pytest.mark.parametrize(("device", "message"), [("mps", "cannot share an Apple GPU"), ("cuda", "a CUDA build")])
def test_a_device_that_cannot_be_used_is_refused(machine, monkeypatch, device, message):
    machine(mps=True)
    monkeypatch.setattr(loop.sys, "platform", "linux")
    with pytest.raises(FollowthroughError, match=message), loop.joined(device):
        pass


def test_a_cpu_build_is_told_how_to_get_a_cuda_one(machine, monkeypatch, capsys):
    machine()
    monkeypatch.setattr(loop.sys, "platform", "linux")
    with loop.joined("auto"):
        assert "install a CUDA build" in capsys.readouterr().err
