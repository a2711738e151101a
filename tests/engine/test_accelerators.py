"""What can be shown without an accelerator: how each stage is lowered for one."""

import re

import jax
import pytest

import emgjax
import helpers
from benchmarks import emulation
from emgjax.experiment.dry_run import plan_stages
from emgjax.experiment.train import prepared


@pytest.fixture(autouse=True)
def tuned_for_an_accelerator():
    with emulation.tuning():
        yield


ARMS = {"diffhgr": "diffhgr", "virtual_imu": "virtual_imu", "emg_adapt": "reptile"}


def stages(method, **overrides):
    arms = {"arms": ARMS[method]} if method in ARMS else {}
    config = helpers.config(
        method, helpers.UNCALIBRATED, arms, {"engine.strategy": "vmap"}, overrides
    )
    found = []
    plan_stages(config, prepared(config, None, None), found.append)
    return [(stage.name, stage.program, stage.inputs) for stage in found]


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["rtcan", "sasg_da", "diffhgr", "emg_adapt", "virtual_imu", "recommended"]
)
@pytest.mark.exhaustive
def test_steps_lower_for_cuda_and_tpu_without_the_host_or_collectives(method):
    found = stages(method)
    assert found
    for name, program, inputs in found:
        export = jax.export.export(program.jitted["step"], platforms=("cuda", "tpu"))
        text = export(*program.arguments(inputs)["step"]).mlir_module()
        assert not re.search(
            r"callback|infeed|outfeed|stablehlo\.(send|recv|all_|collective)", text
        ), name
        step = jax.make_jaxpr(program.jitted["step"])(*program.arguments(inputs)["step"])
        assert " while[" not in str(step), name


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "method", ["sasg_da", "diffhgr", "emg_adapt", "virtual_imu", "recommended"]
)
def test_bfloat16_reaches_every_stage_that_learns_and_no_other(method):
    for name, program, inputs in stages(method, **{"engine.bfloat16": True}):
        carry, *others = program.arguments(inputs)["step"]
        text = program.jitted["step"].lower(carry, *others).as_text()
        assert bool(re.search(r"dot_general.*-> tensor<\w*bf16>", text)) == bool(carry.totals), name


@pytest.mark.exhaustive
def test_a_dry_run_counts_and_sizes_its_waves_by_memory():
    changes = helpers.UNCALIBRATED | {"seeds": (0, 1), "engine.strategy": "vmap"}
    (roomy,) = emgjax.dry_run(helpers.config("supervised", changes))
    layers = [(3 * 8, 64), (64 + 8, 128), (128, 128), (128, 3)]
    assert roomy["parameters"] == sum((inputs + 1) * outputs for inputs, outputs in layers)
    forward = 2 * 128 * (40 * 3 * 8 * 64 + sum(a * b for a, b in layers[1:]))
    assert 2 * forward <= roomy["flops"] <= 6 * forward and roomy["wave"] == roomy["runs"] == 6
    memory = {"engine.device_memory_gb": 0.6 * roomy["bytes"] / 1e9}
    (tight,) = emgjax.dry_run(helpers.config("supervised", changes, memory))
    assert tight["wave"] < 6 and tight["bytes"] <= 0.6 * roomy["bytes"]
