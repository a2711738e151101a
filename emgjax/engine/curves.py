"""Training curves as TensorBoard event files."""

import io
from collections.abc import Sequence
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from emgjax._base import files
from emgjax.engine.checkpoints import History


def write_curves(folder: Path, history: History, times: Sequence[float], first_epoch: int) -> None:
    """Appends the epochs from `first_epoch` on. From 0, or in a bucket, it writes the file anew."""
    path, content = folder / "events.out.tfevents.emgjax", io.BytesIO()
    first_epoch = 0 if files.in_bucket(folder) else first_epoch
    events = [] if first_epoch else [Event(wall_time=times[0], file_version="brain.Event:2")]
    for epoch in range(first_epoch, len(history["step"])):
        point = {name: values[epoch] for name, values in history.items()}
        step = int(point.pop("step"))
        values = [Summary.Value(tag=name, simple_value=value) for name, value in point.items()]
        events.append(Event(wall_time=times[epoch], step=step, summary=Summary(value=values)))
    for event in events:
        RecordWriter(content).write(event.SerializeToString())
    if first_epoch:
        with path.open("ab") as file:
            file.write(content.getvalue())
    else:
        files.write(path, content.getvalue())
