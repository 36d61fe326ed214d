import pytest

from tests.pipeline.sweep.__main__ import in_namespaces, try_seed
from tests.pipeline.sweep.scenario import draw
from tests.pipeline.sweep.simulated import SimulatedRig
from tests.support import tool


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(12), 9089, 61021, 61060])  # the last have found faults
def test_the_rules_on_a_simulated_clock(seed):
    play, faults = try_seed(seed, 40, SimulatedRig)
    assert faults == [], play.scenario


@pytest.mark.parametrize("transport", ["rtsp", "mediamtx"])
def test_the_rules_on_real_sockets(transport):
    for name in ("unshare", "ip", "mount", "mediamtx"):
        tool(name)
    scenarios = (draw(seed, 18) for seed in range(1000))
    seed = next(s.seed for s in scenarios if s.transport == transport and s.daemon and s.has_sound)
    result = in_namespaces(seed, "--seconds", 18)
    assert result.returncode == 0, result.stdout + result.stderr
