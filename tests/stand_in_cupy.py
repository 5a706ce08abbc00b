"""A stand-in for CuPy that computes with NumPy. Like CuPy it refuses to mix its arrays with NumPy's.

It shows where data would move, and nothing of whether a GPU would get the right numbers.
"""

from types import SimpleNamespace

import numpy as np

transfers = []
cuda = SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=lambda: 1))


def _bare(value, strict=False):
    if isinstance(value, list | tuple):
        return type(value)(_bare(one, strict) for one in value)
    if strict and isinstance(value, np.ndarray):
        raise TypeError("Unsupported type numpy.ndarray")
    return value._data if isinstance(value, ndarray) else value


def _wrapped(value):
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, data):
        self._data = data

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return _wrapped(getattr(ufunc, method)(*_bare(inputs, strict=True), **options))

    def __array_function__(self, function, types, inputs, options):
        return _wrapped(function(*_bare(inputs, strict=True), **options))

    def __len__(self):
        return len(self._data)

    def __getitem__(self, key):
        return _wrapped(self._data[_bare(key)])

    def __setitem__(self, key, value):
        self._data[_bare(key)] = _bare(value, strict=True)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self._data, name)
        if not callable(found):
            return _wrapped(found)
        return lambda *inputs, **options: _wrapped(found(*inputs, **options))


def asarray(value, dtype=None):
    if isinstance(value, np.ndarray):
        transfers.append(("to the device", value.shape))
    return ndarray(np.array(_bare(value), dtype))


def asnumpy(array):
    transfers.append(("to the host", array.shape))
    return array._data.copy()


def __getattr__(name):
    function = getattr(np, name)
    if name.startswith("_"):
        raise AttributeError(name)
    return lambda *inputs, **options: _wrapped(function(*_bare(inputs, strict=True), **options))
