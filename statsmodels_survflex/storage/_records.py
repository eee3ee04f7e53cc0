"""Values as plain data: numbers, text, lists, numpy arrays, and dicts whose "@" names a kind."""

import io
import pickle
from typing import Any

import numpy as np

from . import _frames
from ._kinds import KINDS, NAMED, from_older_format, kind_of, register

FORMAT = 3
_ATOMS = {type(None), bool, int, float, str, bytes}


def saved(value: Any, portable: bool = True) -> dict[str, Any]:
    """What `restore` takes. Unless `portable`, the caller's own objects stay as they are."""
    seen: dict[int, tuple] = {}  # what is shared stays shared; holding a value reserves its id
    names = {id(thing): name for name, thing in NAMED.items()}

    def plain(value: Any) -> Any:
        if type(value) in _ATOMS or (type(value) is np.ndarray and not value.dtype.hasobject):
            return value
        if id(value) not in seen:
            seen[id(value)] = record(value), value
        return seen[id(value)][0]

    def record(value: Any) -> Any:
        if type(value) is list:
            return list(value) if set(map(type, value)) <= _ATOMS else list(map(plain, value))
        if id(value) in names:
            return {"@": "name", "name": names[id(value)]}
        kind = kind_of(value)
        if not portable and (kind is None or kind.name == "captured"):
            return value
        if kind is None:
            return {"@": "object", "pickled": sealed(value, repr(value))}
        return {"@": kind.name} | {k: plain(v) for k, v in kind.write(value).items()}

    return {"format": FORMAT, "value": plain(value)}


def restore(stored: dict[str, Any]) -> Any:
    """Rebuild a model or a fit from the plain data that a saved file holds.

    Parameters
    ----------
    stored : dict
        `format`, the version, and `value`. Pickle calls this function; users need not.

    Returns
    -------
    object
    """
    if stored["format"] > FORMAT:
        raise ValueError(
            f"This fit was saved in format {stored['format']}, but this release of "
            f"statsmodels-survflex reads formats up to {FORMAT}. Upgrade it."
        )
    seen: dict[int, Any] = {}

    def rebuilt(data: Any) -> Any:
        if type(data) is list:
            return list(data) if set(map(type, data)) <= _ATOMS else list(map(rebuilt, data))
        if type(data) is not dict:
            return np.array(data) if isinstance(data, np.memmap) else data
        if id(data) not in seen:
            fields = {name: rebuilt(part) for name, part in data.items() if name != "@"}
            try:
                if stored["format"] < FORMAT:
                    seen[id(data)] = from_older_format(data["@"], fields)
                else:
                    seen[id(data)] = KINDS[data["@"]].read(**fields)
            except (KeyError, TypeError) as error:
                raise ValueError(
                    f"This release of statsmodels-survflex cannot read the {data['@']} in this "
                    "file, which a later release may have saved. Upgrade it."
                ) from error
        return seen[id(data)]

    return rebuilt(stored["value"])


restore.__module__ = __name__.rpartition(".")[0]


class _Sealer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        ours = any(value is own or type(value) is own for own in NAMED.values())
        foreign = type(value).__module__.startswith("pandas") and kind_of(value)
        return (restore, (saved(value),)) if ours or foreign else NotImplemented


def sealed(value: Any, text: str) -> bytes:
    """The pickle of an object that the format has no kind for; tables inside it go plain."""
    stream = io.BytesIO()
    try:
        _Sealer(stream, protocol=4).dump(value)
    except Exception as error:
        raise pickle.PicklingError(
            f"The fit cannot be saved, because {text} is a lambda, a local function or another "
            "object that pickle cannot store. Define it in a module, or write its code in the "
            "formula."
        ) from error
    return stream.getvalue()


def _objects(items: list, shape: list) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


register("name", "name", vars, lambda name: NAMED[name])
register("object", "object", vars, lambda pickled: pickle.loads(pickled))
register("tuple", tuple, lambda v: {"items": list(v)}, lambda items: tuple(items))
register("slice", slice, lambda v: {"ends": [v.start, v.stop, v.step]}, lambda ends: slice(*ends))
register("scalar", np.generic, lambda v: {"array": np.array(v)}, lambda array: array[()], True)
register(
    "dict",
    dict,
    lambda v: {"keys": list(v), "values": list(v.values())},
    lambda keys, values: dict(zip(keys, values)),
)
register(
    "objects", np.ndarray, lambda v: {"items": v.ravel().tolist(), "shape": [*v.shape]}, _objects
)
_frames.register_all()
