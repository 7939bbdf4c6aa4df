"""Sends cues to `eegbench live --markers cues`, and shows its decisions. The argument is the number of trials."""

import random
import sys
import time

import pylsl

cues = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, pylsl.IRREGULAR_RATE, "string", "my experiment"))
decisions = pylsl.StreamInlet(pylsl.resolve_byprop("name", "eegbench-decisions")[0])
decisions.open_stream()
cues.wait_for_consumers(pylsl.FOREVER)

for _ in range(int(sys.argv[1])):
    time.sleep(random.uniform(4, 5))  # rest
    decisions.flush()
    side = random.choice(["left", "right"])
    print(f"Imagine your {side} hand.", flush=True)
    cues.push_sample([side])
    end = time.monotonic() + 4
    decision, _ = decisions.pull_sample(timeout=5)  # there is none if the signal fails
    print(f"Decoded: {decision[0]}" if decision else "No decision. Check the electrodes.", flush=True)
    time.sleep(max(0, end - time.monotonic()))
    print("Rest.")
