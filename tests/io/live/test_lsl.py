"""In a process of its own, since liblsl reads its settings once."""

import json
import os
import subprocess
import sys

import pytest

SETTINGS = (
    "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
    "ListenAddress = 127.0.0.1\nTTLOverride = 0\n[lab]\nKnownPeers = {127.0.0.1}\nSessionID = "
)
STRANGER = "import pylsl; x = pylsl.StreamOutlet(pylsl.StreamInfo('far', 'EMG')); print(); input()"
PROGRAM = """
import json, threading, pylsl
from emgjax import InputError
from emgjax.io.live import lsl
from emgjax.io.live.feed import Lost, Reading

info = pylsl.StreamInfo("band", "EMG", 3, 200, "double64", "x")
info.set_channel_types(["EMG", "Trigger", "EMG"])
info.set_channel_units(["millivolts"] * 3)
outlet, found = pylsl.StreamOutlet(info), {}

def send():
    outlet.wait_for_consumers(60)
    for n in [*range(100), *range(160, 200)]:
        outlet.push_sample([n, 0, n], 1000 + n / 200)

threading.Thread(target=send, daemon=True).start()
with lsl.opened("EMG", Reading({})) as feed:
    found["signal"] = len(feed.recording.channels), feed.recording.unit
    found["lost"] = round(next(one for one in feed.chunks if isinstance(one, Lost)).samples)
other = pylsl.StreamOutlet(pylsl.StreamInfo("other", "EMG", 3, 200, "double64", "y"))
try:
    lsl.opened("EMG", Reading({})).__enter__()
except InputError as error:
    found["refusal"] = str(error)
print(json.dumps(found))
"""


@pytest.mark.exhaustive
@pytest.mark.slow
def test_the_one_stream_of_this_session_with_its_types_unit_and_losses(tmp_path):
    pytest.importorskip("pylsl", reason="needs the extra `lsl`")

    def in_session(name):
        (tmp_path / name).write_text(SETTINGS + name)
        return {"env": os.environ | {"LSLAPICFG": str(tmp_path / name)}, "stdout": subprocess.PIPE}

    command = [sys.executable, "-u", "-c", STRANGER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, **in_session("theirs")) as stranger:
        stranger.stdout.readline()
        done = subprocess.run([sys.executable, "-c", PROGRAM], timeout=120, **in_session("ours"))
        stranger.communicate(b"\n")
    found = json.loads(done.stdout)
    assert (found["signal"], found["lost"]) == ([2, "mV"], 60)
    assert "'EMG': band, other. Give" in found["refusal"]
