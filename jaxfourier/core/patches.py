"""Notices when the package's own code is not what its files say, as under `mock.patch`.

A stored program is filed under the text of those files. So each module's names are noted as it
is imported, and compared later.
"""

import importlib.machinery
import sys
import types
from collections.abc import Iterable, Mapping, Sequence

_PACKAGE = __name__.partition(".")[0]
# The folders whose code goes into programs.
_FOLDERS = "calibration contracts engines kernels market models pricing"
_TRACED = tuple(f"{_PACKAGE}.{name}" for name in _FOLDERS.split())
_LIBRARIES = ("jax.lax", "jax.numpy")  # What that code is written in.


class _Namespace:
    """The names of a module or a class, and what they first stood for."""

    def __init__(self, names: Mapping[str, object], is_class: bool = False) -> None:
        self.names, self.first, self._is_class = names, dict(names), is_class
        self.codes = {x: x.__code__ for x in names.values() if isinstance(x, types.FunctionType)}

    def has_only_grown(self) -> bool:
        """Python adds names of its own, and submodules. A class's new name hides a parent's."""
        if any(self.names.get(name, self) is not x for name, x in self.first.items()):
            return False
        added = self.names.keys() - self.first.keys()
        if self._is_class and not all(name.startswith("__") for name in added):
            return False
        self.first.update(self.names)
        return True


_namespaces: dict[str, list[_Namespace]] = {}  # By module.
_was_patched = False


class Watch:
    """Looks over some modules and their classes, in a few microseconds."""

    def __init__(self, modules: Iterable[str]) -> None:
        self._each = [each for module in modules for each in _namespaces.get(module, ())]
        self._names = [namespace.names for namespace in self._each]
        self._first = [namespace.first for namespace in self._each]
        self._functions = [function for namespace in self._each for function in namespace.codes]
        self._codes = [code for namespace in self._each for code in namespace.codes.values()]

    def sees_patch(self) -> bool:
        """Whether a name stands for something else, or autoreload swapped a function's code."""
        global _was_patched
        try:
            is_same = self._names == self._first
        except Exception:  # An array was replaced, and cannot be compared.
            is_same = False
        is_same = is_same or all(map(_Namespace.has_only_grown, self._each))
        if is_same and [function.__code__ for function in self._functions] == self._codes:
            return False
        _was_patched = True
        return True


def watch_imports() -> None:
    """Note each module of the package from now on."""
    sys.meta_path.insert(0, _Finder)


class _Finder(importlib.machinery.PathFinder):
    @classmethod
    def find_spec(
        cls, name: str, path: Sequence[str] | None = None, target: types.ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        spec = super().find_spec(name, path, target) if name.startswith(_TRACED) else None
        if spec is None or not isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: types.ModuleType) -> None:
        super().exec_module(module)
        for name in (module.__name__, *_LIBRARIES):
            # A module that is reloaded counts as patched, since its old classes live on.
            if name not in _namespaces and name in sys.modules:
                names = vars(sys.modules[name])
                own = [x for x in names.values() if isinstance(x, type) and x.__module__ == name]
                _namespaces[name] = [_Namespace(names), *(_Namespace(vars(x), True) for x in own)]


def modules_behind(module: str) -> set[str]:
    """A module, and all that it imports from its own folder."""
    folder, found, waiting = module.split(".")[:2], set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found and name.split(".")[:2] == folder:
            found.add(name)
            for value in vars(sys.modules[name]).values():
                origin = "__name__" if isinstance(value, types.ModuleType) else "__module__"
                waiting += {getattr(value, origin, "")} & _namespaces.keys()
    return found


def is_patched() -> bool:
    """Whether any code that goes into programs has changed."""
    return Watch(list(_namespaces)).sees_patch()


def is_as_written() -> bool:
    """Whether no patch has ever been seen. JAX may still hold what it traced under one."""
    return bool(_namespaces) and not is_patched() and not _was_patched
