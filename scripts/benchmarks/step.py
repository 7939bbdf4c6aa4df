"""Times one library's training step for each network and shape, and prints JSON. Usage: step.py LIBRARY [--brief]"""

import json
import statistics
import sys
import time
from collections.abc import Callable

import torch
from networks import RIVALS, build

SHAPES, BATCH = ((22, 500), (64, 480)), 64


def median_seconds(work: Callable[[], object], budget: float = 1.0) -> float:
    work()
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def time_step(library: str, name: str, n_chans: int, n_times: int) -> dict[str, float]:
    network = build(library, name, n_chans, n_times)
    optimiser = torch.optim.Adam(network.parameters())
    x, y = torch.randn(BATCH, n_chans, n_times), torch.randint(4, (BATCH,))

    def step() -> None:
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(network(x), y).backward()
        optimiser.step()
        for layer in network.modules():
            getattr(layer, "constrain", lambda: None)()

    return {"seconds": median_seconds(step), "parameters": sum(p.numel() for p in network.parameters())}


if __name__ == "__main__":
    torch.set_num_threads(1)
    names = list(RIVALS)[:2] if "--brief" in sys.argv else list(RIVALS)
    print(json.dumps({f"{name} {c}×{t}": time_step(sys.argv[1], name, c, t) for name in names for c, t in SHAPES}))
