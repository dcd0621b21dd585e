from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from followthrough import pipeline, sample, steps
from followthrough.core.errors import FollowthroughError
from followthrough.core.geometry import length
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.models.sampling.rolling import complete
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Loop, Predict, Switch, Vary

WALK = sample.walk(48)


def test_with_every_step_off_the_rig_does_what_the_model_answered(model):
    answers = []

    def spy(model, conditioning, *rest):
        made = complete(model, conditioning, *rest)
        answers.append(conditioning.restore(made.joints[0]))
        return made

    request = Request(Predict(47, 71), WALK, Controls(1, skip=steps.NAMES))
    (made,) = pipeline.run(model, request, completion=spy).variants
    hips = read_joints(made, calibrate(WALK))[-24:, [1, 4]].mean(1)
    assert len(answers) == 1 and np.allclose(hips, answers[0][-24:, [1, 4]].mean(1), atol=1e-6)


@pytest.mark.parametrize("name", ["root_goal", "low_pass", "seams", "plant_feet"])
def test_switching_a_step_off_changes_the_motion(model, name):
    on, off = (pipeline.run(model, Request(Predict(47, 143), WALK, Controls(2, skip=skip))) for skip in ((), (name,)))
    assert length(on.variants[1].positions - off.variants[1].positions).max() > 1e-4


def test_an_unknown_step_is_named(model):
    with pytest.raises(FollowthroughError, match="no step 'feet'"):
        pipeline.run(model, Request(Predict(47, 71), WALK, Controls(skip=("feet",))))


def test_every_denoising_step_reports_progress(model, monkeypatch):
    monkeypatch.setattr(model, "settings", replace(model.settings, guidance=replace(model.settings.guidance, steps=30)))
    shares = []
    pipeline.run(model, Request(InBetween(10, 40), WALK, Controls(1)), shares.append)
    assert len(set(shares)) >= 30 and shares == sorted(shares) and 0 <= shares[0] <= shares[-1] <= 1


@given(st.sampled_from([1, 1.5, 2, 3, 5]), st.integers(6, 12), st.integers(0, 4))
def test_every_task_works_at_a_very_low_frame_rate(model, fps, end, which):
    walk = sample.walk(14, fps)
    task = (Predict(3, end), InBetween(0, end), Vary(0, end), Switch(3, end, walk), Loop(0, end))[which]
    result = pipeline.run(model, Request(task, walk, Controls(1)))
    assert result.new[end - 1] and not result.new[0] and np.isfinite(result.variants[0].positions).all()
