"""The diffusion parts in a plain Flax loop, on the windows of one simulated gesture.

python examples/diffusion_in_flax.py
"""

import jax
import jax.numpy as jnp
import optax
from flax import nnx

import emgjax
from emgjax import diffusion

STEPS, BATCH, WIDTH = 600, 64, 32
schedule = diffusion.NoiseSchedule("cosine", timesteps=1000)


class Denoiser(nnx.Module):
    def __init__(self, channels: int, rngs: nnx.Rngs) -> None:
        self.first = nnx.Conv(channels, WIDTH, 3, rngs=rngs)
        self.time = nnx.Linear(2, WIDTH, rngs=rngs)
        self.last = nnx.Conv(WIDTH, channels, 3, rngs=rngs)

    def __call__(self, x: jax.Array, t: jax.Array) -> jax.Array:
        """Predicts the clean signal, as a correction to the best guess for white noise."""
        alpha, sigma = schedule.scales(t)
        gate = self.time(jnp.concatenate([alpha, sigma], axis=2))
        return alpha * x + sigma * self.last(self.first(x) * jax.nn.tanh(gate))


@nnx.jit
def step(model: Denoiser, optimizer: nnx.Optimizer, data: jax.Array, key: jax.Array) -> jax.Array:
    batch_key, time_key, noise_key = jax.random.split(key, 3)
    x0 = jax.random.choice(batch_key, data, (BATCH,))
    t = jax.random.randint(time_key, (BATCH,), 0, schedule.timesteps)
    x_t = schedule.add_noise(x0, t, jax.random.normal(noise_key, x0.shape))

    def loss(model: Denoiser) -> jax.Array:
        predicted = model(x_t, t)
        return diffusion.reconstruction_loss(predicted, x0) + diffusion.fourier_loss(predicted, x0)

    value, grads = nnx.value_and_grad(loss)(model)
    optimizer.update(model, grads)
    return value


(fold,) = emgjax.load_folds("simulated", settings={"subjects": 1})
X, y, _ = fold.train
real = jnp.asarray(X[y == 1]).swapaxes(1, 2)  # the parts take [batch, time, channel]
real /= real.std()

model = Denoiser(real.shape[2], nnx.Rngs(0))
optimizer = nnx.Optimizer(
    model, optax.adam(optax.cosine_decay_schedule(1e-2, STEPS)), wrt=nnx.Param
)
for key in jax.random.split(jax.random.key(0), STEPS):
    step(model, optimizer, real, key)

made = diffusion.sample(jax.random.key(1), model, (256, *real.shape[1:]), schedule=schedule)
for name, windows in {"real": real, "generated": made}.items():
    print(f"{name:<10} spread by channel:", *(f"{one:.2f}" for one in windows.std((0, 1))))
