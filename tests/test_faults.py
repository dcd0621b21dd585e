import numpy as np
import pytest

import faults
from followthrough import sample
from followthrough.core import geometry
from followthrough.humanoid.retarget.to_body import calibrate

WALK = sample.walk(96)


def test_a_clean_walk_has_no_blemish_and_a_sunken_or_backward_leg_is_found():
    calibration, knee = calibrate(WALK), WALK.skeleton.body_map.limbs[0].lower
    assert max(faults.blemishes(WALK, calibration, 48).values()) < 0.5
    sunken = WALK.shifted(0, np.outer(np.arange(96) > 60, -0.1 * geometry.Y))
    assert faults.blemishes(sunken, calibration, 48)[faults.SINK] == pytest.approx(5.8, abs=0.5)
    rotations, offsets = WALK.local()
    rotations[70, knee] = geometry.about_axis(0, np.radians(-20))
    found = faults.blemishes(WALK.from_local(WALK.skeleton, rotations, offsets, 24), calibration, 48)
    assert found[faults.BACKWARDS] == pytest.approx(20, abs=2) and found[faults.POP] > 30


def test_a_walk_is_checked_for_its_pace_and_not_for_wandering(model):
    found = list(faults.faults(model, WALK, 47))
    paces = [value for name, _, value in found if name == faults.PACE]
    assert len(paces) == 4 and 0.8 < min(paces) <= max(paces) < 1.4
    assert faults.WANDER not in [name for name, _, _ in found]
