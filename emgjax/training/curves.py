"""Training curves as TensorBoard event files."""

import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from emgjax.training.checkpoints import History


def write_curves(folder: Path, history: History, first_epoch: int) -> None:
    """Appends the epochs from `first_epoch` on. From 0, it starts the file anew."""
    folder.mkdir(parents=True, exist_ok=True)
    events = [] if first_epoch else [Event(wall_time=time.time(), file_version="brain.Event:2")]
    for epoch in range(first_epoch, len(history["step"])):
        point = {name: values[epoch] for name, values in history.items()}
        step = int(point.pop("step"))
        values = [Summary.Value(tag=name, simple_value=value) for name, value in point.items()]
        events.append(Event(wall_time=time.time(), step=step, summary=Summary(value=values)))
    with (folder / "events.out.tfevents.emgjax").open("ab" if first_epoch else "wb") as file:
        for event in events:
            RecordWriter(file).write(event.SerializeToString())
