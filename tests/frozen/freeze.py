"""Records what a release promises to keep: `python tests/frozen/freeze.py`, once, when the release is made.

It fills the folder that is named after the version. tests/test_compatibility.py holds all later code to every folder
here, so the folder of a published release is never edited.
"""

import enum
import importlib
import inspect
import json
import pickle
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.optimize

import pymalm

HERE = Path(__file__).resolve().parent
MODULES = ("pymalm", *(f"pymalm.{name}" for name in ("cyipopt", "optimize", "jax", "casadi", "cvxpy", "pyomo")))


def parameters(function):
    """Lists each argument as [name, kind, default]; the default is null when the argument is required."""
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def public_objects():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            if module.__name__ == "pymalm.optimize" and thing is getattr(scipy.optimize, name, None):
                continue  # SciPy's own, which change with its version
            yield f"{module.__name__}.{name}", thing
            if inspect.isclass(thing) and not issubclass(thing, enum.Enum):
                own = (vars(base) for base in thing.__mro__ if base.__module__.startswith("pymalm"))
                for member in sorted({member for members in own for member in members}):
                    if not member.startswith("_") or member == "__init__":
                        yield f"{module.__name__}.{name}.{member}", getattr(thing, member)


def results():
    t = np.arange(5.0)
    return {
        "minimize": pymalm.minimize(lambda x: -x[0] - x[1], lambda x: [x @ x - 2], [2.0, 1.0], omega=1e-6),
        "least_squares": pymalm.least_squares(lambda x: x[0] + x[1] * t - [1, 2, 2, 4, 6], [0.0, 0.0]),
    }


def surface():
    samples = results()
    samples["step"] = samples["minimize"].history[0]
    objects = dict(public_objects())
    return {
        "names": sorted(objects),
        "signatures": {name: parameters(thing) for name, thing in objects.items() if inspect.isfunction(thing)},
        "statuses": {status.name: status.value for status in pymalm.Status},
        "options": {name: option.kind for name, option in pymalm.describe_options().items()},
        "fields": {name: sorted(sample) for name, sample in samples.items()},
    }


def spelled_out(value):
    """Gives a result's contents, with their types, in a form that does not depend on how it is pickled."""
    if isinstance(value, Mapping):
        content = {name: spelled_out(item) for name, item in value.items()}
    elif isinstance(value, pymalm.History):
        content = [spelled_out(step) for step in value]
    else:
        content = np.asarray(value).tolist()
    return content if type(value) in (bool, int, float, str) else {type(value).__name__: content}


def write_json(path, content):
    """Writes a line for each entry of each part, so that a change shows well in a diff."""

    def entries(part):
        if isinstance(part, list):
            return "[\n" + ",\n".join(f"  {json.dumps(item)}" for item in part) + "\n ]"
        return "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in part.items()) + "\n }"

    path.write_text("{\n" + ",\n".join(f' "{key}": {entries(part)}' for key, part in content.items()) + "\n}\n")


def freeze():
    folder = HERE / pymalm.__version__
    folder.mkdir(exist_ok=True)
    shutil.copyfile(HERE.parents[1] / "include" / "malm.h", folder / "malm.h")
    if not (folder / "program.c").exists():
        shutil.copyfile(max(HERE.glob("*/program.c"), key=release_of), folder / "program.c")
    write_json(folder / "python.json", surface())
    for name, result in results().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result, protocol=4))
        write_json(folder / f"{name}.json", spelled_out(result))


def release_of(file):
    return [int(part) for part in file.parent.name.split(".")]


if __name__ == "__main__":
    freeze()
