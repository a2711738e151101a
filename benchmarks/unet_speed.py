"""Speed of SASG-DA's U-Net beside its PyTorch twin, in training and in sampling.

    python -m benchmarks.unet_speed

A training step noises a batch, takes the L1 and Fourier losses, clips, and updates Adam and the
moving average. The signals are random, since speed does not depend on them.
"""

import concurrent.futures
import copy

import jax
import numpy as np
import torch
from ml_collections import ConfigDict

import emgjax
from benchmarks import timing, unet_twin
from benchmarks.weights import as_torch
from emgjax import models
from emgjax.data.examples import Examples, Layout
from emgjax.methods.sasg_da.generator import guided_denoising, noise_schedule, unet_of
from emgjax.methods.sasg_da.recipes import RECIPES
from emgjax.methods.sasg_da.sampler import Sampler
from emgjax.training import runtime

_WINDOWS = 256
_FEATURES = 128


def twin_cases(config: ConfigDict, layout: Layout, params: dict, steps: int) -> list[timing.Work]:
    twin = unet_twin.UNet(layout.channels, layout.classes, _FEATURES, **config.generator.unet)
    twin.load_state_dict(as_torch(params, twin))
    average = copy.deepcopy(twin).requires_grad_(False)
    update_average = torch.optim.swa_utils.get_ema_multi_avg_fn(0.995)
    optimizer = torch.optim.Adam(twin.parameters(), 1e-4)
    alpha_bar = torch.tensor(noise_schedule(config.generator).alpha_bar, dtype=torch.float32)
    x = torch.randn(_WINDOWS, layout.channels, layout.samples)
    labels, features = torch.randint(layout.classes, (_WINDOWS,)), torch.randn(_WINDOWS, _FEATURES)

    def train() -> int:
        for _ in range(steps):
            rows = torch.randperm(_WINDOWS)[: config.generator.batch_size]
            x0, t = x[rows], torch.randint(len(alpha_bar), rows.shape)
            kept = alpha_bar[t].view(-1, 1, 1)
            noisy = kept.sqrt() * x0 + (1 - kept).sqrt() * torch.randn_like(x0)
            predicted = unet_twin.predict_x0(
                twin, alpha_bar, noisy, t, labels[rows], features[rows]
            )
            optimizer.zero_grad()
            unet_twin.loss(predicted, x0).backward()
            torch.nn.utils.clip_grad_norm_(twin.parameters(), 1.0)
            optimizer.step()
            update_average(list(average.parameters()), list(twin.parameters()), None)
        return steps

    def sample() -> int:
        size = config.sampling.batch_size
        unet_twin.ddim(
            average, alpha_bar, x[:size], config.sampling.steps, labels[:size], features[:size]
        )
        return config.sampling.steps

    return [train, sample]


def our_cases(
    config: ConfigDict, layout: Layout, weights: dict, steps: int, runs: int
) -> list[timing.Work]:
    random, rows = np.random.default_rng(0), np.arange(_WINDOWS, dtype=np.int32)
    signal = random.normal(size=(_WINDOWS + layout.samples, layout.channels)).astype("f4")
    lengths, labels = np.full_like(rows, layout.samples), rows % layout.classes
    examples = Examples(
        signal, rows, lengths, labels, np.int32(_WINDOWS), layout.samples, layout.classes
    )
    given = {
        "encoder": jax.jit(models.classifier(config.encoder.model, layout).init)(jax.random.key(0)),
        "semantics": {"centre": np.zeros(_FEATURES, "f4"), "spread": np.float32(1)},
    }
    stage = guided_denoising("semantic", config, layout)
    windows, size = (
        jax.jit(Sampler(RECIPES["gmss"], config, layout).windows),
        config.sampling.batch_size,
    )
    features = random.normal(size=(size, _FEATURES)).astype("f4")

    def draw(seed: int) -> None:
        key = jax.random.key(seed)
        windows(
            {"generator": weights}, key, labels[:size], rows[:size], features
        ).block_until_ready()

    def sample() -> int:
        with concurrent.futures.ThreadPoolExecutor(runs) as pool:
            list(pool.map(draw, range(runs)))
        return runs * config.sampling.steps

    return [timing.engine_steps(stage, [examples] * runs, steps, given), sample]


def main() -> None:
    runtime.configure()
    print(f"{timing.CORES} cores, JAX {jax.__version__}, PyTorch {torch.__version__}")
    # The paper's batch of 128 takes seconds a step here, and is no faster per window.
    small_batches = {"generator.batch_size": 16, "sampling.batch_size": 16}
    sizes: tuple[tuple[str, Layout, dict[str, int], int], ...] = (
        ("cpu", Layout(40, 16, 12, 200.0), {}, 40),
        ("paper", Layout(400, 12, 40, 2000.0), small_batches, 2),
    )
    for budget, layout, changes, steps in sizes:
        shared = {
            "encoder.model": "filterbank",
            "sampling.sampler": "ddim",
            "sampling.steps": 2 * steps,
        }
        config = emgjax.load_config(f"sasg_da:db5_windows:{budget}", changes | shared)
        network = unet_of(config.generator, layout, _FEATURES)
        weights = jax.jit(network.init)(jax.random.key(0))
        sides = {
            "PyTorch": twin_cases(config, layout, weights["params"], steps),
            "emgjax, one run": our_cases(config, layout, weights, steps, runs=1),
            "emgjax, a cohort": our_cases(config, layout, weights, steps, runs=timing.CORES),
        }
        for number, name in enumerate(("generator", "sampling")):
            title = (
                f"Budget {budget}, {network.parameter_count:,} parameters, {name} steps on "
                f"{config[name].batch_size} x {layout.samples} x {layout.channels}"
            )
            timing.compare(title, {side: cases[number] for side, cases in sides.items()}, "steps")


if __name__ == "__main__":
    main()
