"""An IIR filter of which only every so many outputs are wanted. Those alone are computed, by products of matrices.

A block of samples reaches the next only through the filter's state. So one product gives what each block adds to the
state and to its own outputs, and the recursion that is left has a step for each block, and not for each sample.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import signal

# In Hz. The audit's rules were calibrated between about these rates.
LEAST_DECIMATED_RATE, HIGHEST_RATE_KEPT = 120.0, 250.0
MOST_ALIASING = 0.01  # of a frequency's amplitude, after one pass of the filter
_OUTPUTS_A_BLOCK = 16
_NEAREST_POLE = 0.005  # from 1


@lru_cache(maxsize=64)
def decimation_factor(sections: bytes, high: float, sfreq: float) -> int:
    """The largest at which next to nothing folds into the band under `high`, or one near it that gives a whole rate."""
    factors = np.arange(2, int(sfreq / max(LEAST_DECIMATED_RATE, 2.5 * high)) + 1)
    if sfreq <= HIGHEST_RATE_KEPT or not len(factors):
        return 1
    gains = signal.sosfreqz(np.frombuffer(sections).reshape(-1, 6), sfreq / factors - high, fs=sfreq)[1]
    largest = int(factors[np.abs(gains) <= MOST_ALIASING].max(initial=1))
    return next((factor for factor in range(largest, largest // 2, -1) if sfreq % factor == 0), largest)


def _run(sections: np.ndarray, rows: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """scipy's filter, with each row's state as one vector."""
    outputs, ends = signal.sosfilt(sections, rows, zi=states.reshape(len(rows), -1, 2).swapaxes(0, 1))
    return outputs, ends.swapaxes(0, 1).reshape(len(rows), -1)


class _Block(NamedTuple):
    """The filter over one block, as matrices that multiply from the right."""

    input_to_output: np.ndarray
    input_to_state: np.ndarray
    state_to_output: np.ndarray
    state_to_state: np.ndarray
    steady: np.ndarray  # the state after a constant input of one


@lru_cache(maxsize=16)
def _block(packed: bytes, length: int) -> _Block:
    sections = np.frombuffer(packed).reshape(-1, 6).copy()
    order = 2 * len(sections)
    of_inputs = _run(sections, np.eye(length), np.zeros((length, order)))
    of_states = _run(sections, np.zeros((order, length)), np.eye(order))
    return _Block(*of_inputs, *of_states, signal.sosfilt_zi(sections).ravel())


def _states(first: np.ndarray, added: np.ndarray, step: np.ndarray) -> np.ndarray:
    """(1 + blocks, rows, order): the state at each block's edge. Each round doubles how far back a state looks."""
    states = np.concatenate([first[None], added.swapaxes(0, 1)])
    flat, reach = states.reshape(-1, len(step)), len(first)
    while reach < len(flat) and np.abs(step).max() > 1e-18:
        flat[reach:] += flat[:-reach] @ step
        step, reach = step @ step, 2 * reach
    return flat.reshape(states.shape)


def suits_blocks(sections: np.ndarray) -> bool:
    """Whether the products are exact enough. They are not with a cut-off under about a thousandth of the rate."""
    return bool(sections[:, 3:].sum(1).min() > _NEAREST_POLE**2)


def filter_and_decimate(sections: np.ndarray, rows: np.ndarray, factor: int, padding: int, causal: bool) -> np.ndarray:
    """The samples 0, `factor`, 2 `factor`... of the filtered rows. Each pass starts from a steady state.

    Unless `causal`, the rows are mirrored for `padding` samples at each end, and filtered backwards too.
    """
    length, padding = factor * _OUTPUTS_A_BLOCK, 0 if causal else padding
    block, n_early = _block(sections.tobytes(), length), -(-padding // factor)
    # A steady filter does not notice that the first sample is repeated, which brings the wanted ones into step.
    lead = np.minimum(np.arange(n_early * factor, 0, -1), padding)
    padded = np.hstack([rows[:, lead], rows, rows[:, -2 : -padding - 2 : -1]])
    n_blocks, order = (padded.shape[1] - 1) // length, len(block.steady)
    # What is wanted of a block's forward outputs: some of them, or what they add to the backward pass.
    backwards = np.hstack([block.input_to_output[::-1, ::-factor], block.input_to_state[::-1]])
    wanted = np.eye(length)[:, ::factor] if causal else backwards
    blocks = padded[:, : n_blocks * length].reshape(len(rows), n_blocks, length)
    products = blocks @ np.hstack([block.input_to_state, block.input_to_output @ wanted])
    states = _states(padded[:, :1] * block.steady, products[..., :order], block.state_to_state)
    outputs = products[..., order:] + states[:-1].swapaxes(0, 1) @ (block.state_to_output @ wanted)
    tail = _run(sections, padded[:, n_blocks * length :], states[-1])[0]
    if not causal:
        tail, last = _run(sections, tail[:, ::-1], tail[:, -1:] * block.steady)
        later = _states(last, outputs[:, ::-1, _OUTPUTS_A_BLOCK:], block.state_to_state)[:-1]
        from_later = later.swapaxes(0, 1) @ block.state_to_output[:, ::-factor].copy()
        tail, outputs = tail[:, ::-1], outputs[..., :_OUTPUTS_A_BLOCK] + from_later[:, ::-1]
    kept = np.hstack([outputs.reshape(len(rows), -1), tail[:, ::factor]])
    return kept[:, n_early : n_early - (-rows.shape[1] // factor)]
