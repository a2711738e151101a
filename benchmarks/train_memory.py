"""Peak host memory of preparing and of training, on simulated data of Hyser's shape.

python -m benchmarks.train_memory

The networks have the paper's size. Stages take a few steps, since more take no more memory.
"""

import tempfile

from benchmarks.peak import megabytes

_HYSER = {"channels": 256, "grids": 4, "grid_rows": 8, "rate_hz": 2048.0, "trial_ms": 1000.0}
_STAGES = ("joint", "classifier", "calibration.encoder", "calibration.classifier")


def measure(title: str, **options: float) -> None:
    options = {**_HYSER, "imu_channels": 0, **options}
    settings = {f"task.options.{key}": value for key, value in options.items()}
    settings |= {f"{stage}.{key}": 1 for stage in _STAGES for key in ("epochs", "steps_per_epoch")}
    step_ms = 10 if options["subjects"] == 1 else 200
    settings |= {"task.window_ms": 62.5, "task.step_ms": 200, "task.train_step_ms": step_ms}
    flags = [f"--config.{key}={value}" for key, value in settings.items()]
    flags += ["--config.arms=diffhgr", "--config.protocol.shots=2", "--config.engine.wave_size=2"]
    with tempfile.TemporaryDirectory() as folder:
        data = f"--data_dir={folder}/data"
        listed = ",".join(f"{key}={value}" for key, value in options.items())
        preparing = megabytes("prepare", "--dataset=simulated", f"--options={listed}", data)
        workdir = f"--workdir={folder}/run"
        training = megabytes("train", "--config=diffhgr:simulated", workdir, data, *flags)
    print(f"{title:<42}preparing {preparing:5.0f} MB, training {training:5.0f} MB", flush=True)


if __name__ == "__main__":
    measure("1 subject, 2 sessions of 204 trials", subjects=1, gestures=34)
    for subjects in (2, 20):
        measure(f"{subjects} subjects, 2 sessions of 12 trials", subjects=subjects, gestures=2)
