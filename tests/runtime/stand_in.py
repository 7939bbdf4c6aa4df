"""A device that stands in for a GPU: its tensors compute on the CPU, but mix with no CPU tensor and give no array.

It counts what would make the processor wait. Registering it is private API of torch and cannot be undone, so only a
process of its own may import this.
"""

from collections import Counter

import torch
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

NAME = "standin"
_setup_privateuseone_for_python_backend(NAME)
DEVICE, aten = torch.device(NAME, 0), torch.ops.aten
counts = Counter()  # operations, waits, and bytes sent
_MAY_TAKE_CPU_INDICES = {aten.index.Tensor, aten.index_put_.default, aten._index_put_impl_.default}
_SIZE_DEPENDS_ON_VALUES = {aten._local_scalar_dense.default, aten.nonzero.default, aten.equal.default}


def _count_copy(source, to_device, non_blocking):
    if isinstance(source, OnDevice) != to_device:
        counts["waits"] += not (to_device and non_blocking and getattr(source, "pinned", False))
        counts["bytes"] += source.nbytes if to_device else 0


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset(), "dtype": values.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, values.shape, **layout, device=DEVICE)
        tensor.values_ = values
        return tensor

    def __repr__(self):
        return f"OnDevice({self.values_})"

    def __reduce_ex__(self, protocol):
        raise TypeError("this pickle would open only on a machine with the device")

    def tolist(self):
        return self.cpu().tolist()

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        stays = torch.device(kwargs.get("device") or DEVICE).type == NAME
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        on_cpu = [tensor for tensor in tensors if not isinstance(tensor, OnDevice) and tensor.ndim and tensor.numel()]
        counts["operations"] += 1
        if operation is aten.copy_.default:
            _count_copy(args[1], isinstance(args[0], OnDevice), len(args) > 2 and args[2])
        elif operation is aten._to_copy.default:
            _count_copy(args[0], stays, False)
        elif operation in _MAY_TAKE_CPU_INDICES and isinstance(args[0], OnDevice):
            masks = [index for index in args[1] if index is not None and index.dtype == torch.bool]
            counts["waits"] += len(on_cpu) + len(masks)
        elif on_cpu:
            raise RuntimeError(f"{operation} got tensors on two devices")
        counts["waits"] += operation in _SIZE_DEPENDS_ON_VALUES
        if "device" in kwargs:
            kwargs["device"] = "cpu"
        given = {id(getattr(tensor, "values_", tensor)): tensor for tensor in tensors}
        args, kwargs = tree_map(lambda leaf: leaf.values_ if isinstance(leaf, OnDevice) else leaf, (args, kwargs))
        # A view that is only marked as conjugate would lose its mark in the wrapper.
        result = (aten.conj_physical if operation is aten._conj.default else operation)(*args, **kwargs)

        def wrapped(leaf):
            if not isinstance(leaf, torch.Tensor) or not stays:
                return leaf
            return given[id(leaf)] if id(leaf) in given else OnDevice(leaf)

        return tree_map(wrapped, result)


def _empty_strided(size, stride, dtype=None, **_):
    return OnDevice(torch.empty_strided(size, stride, dtype=dtype))


def _empty(size, dtype=None, memory_format=None, **_):
    return OnDevice(torch.empty(size, dtype=dtype, memory_format=memory_format))


def _copy_from(source, target, non_blocking=False):
    """`torch.tensor(..., device=)` comes this way."""
    _count_copy(source, True, non_blocking)
    target.values_.copy_(source)
    return target


def _made_on_the_cpu(factory):
    return lambda *args, **kwargs: OnDevice(factory(*args, **kwargs | {"device": "cpu"}))


def _pinned(tensor):
    tensor = tensor.clone()
    tensor.pinned = True
    return tensor


def _gru_cell(from_input, from_hidden, hidden, input_bias, hidden_bias):
    given, recalled = (from_input + input_bias).chunk(3, 1), (from_hidden + hidden_bias).chunk(3, 1)
    reset, update = ((given[gate] + recalled[gate]).sigmoid() for gate in (0, 1))
    return torch.lerp((given[2] + reset * recalled[2]).tanh(), hidden, update), hidden


def _lstm_cell(from_input, from_hidden, cell, input_bias, hidden_bias):
    into, forget, new, out = (from_input + from_hidden + input_bias + hidden_bias).chunk(4, 1)
    cell = forget.sigmoid() * cell + into.sigmoid() * new.tanh()
    return out.sigmoid() * cell.tanh(), cell, cell


_library = torch.library.Library("aten", "IMPL")
_library.impl("empty_strided", _empty_strided, "PrivateUse1")
_library.impl("empty.memory_format", _empty, "PrivateUse1")
_library.impl("_copy_from", _copy_from, "PrivateUse1")
for _factory in (
    aten.arange.default,
    aten.arange.start,
    aten.arange.start_step,
    aten.linspace.default,
    aten.eye.default,
):
    _library.impl(_factory, _made_on_the_cpu(_factory), "PrivateUse1")
# Off the CPU, torch's recurrent layers call fused cells, which the CPU lacks.
_library.impl("_thnn_fused_gru_cell", _gru_cell, "AutogradPrivateUse1")
_library.impl("_thnn_fused_lstm_cell", _lstm_cell, "AutogradPrivateUse1")
torch.Tensor.pin_memory = _pinned
