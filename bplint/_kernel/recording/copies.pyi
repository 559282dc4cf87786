from typing import Any

from .values import Recording

class Copier:
    tape: Any
    thorough: bool
    handlers: Any
    known: dict[int, tuple[Any, Any]]
    namespaces: dict[int, Namespace]
    stores: list[Any]
    variables: list[tuple[Any, Any, Any]]
    def __init__(self, tape: Recording, thorough: bool, handlers: Any) -> None: ...
    def adapt(self, value: Any) -> Any: ...
    def namespace(self, source: dict[str, Any]) -> Namespace: ...
    def copy(self, function: Any, named: bool = False) -> Any: ...
    def may_have_written(self) -> bool: ...
    def close(self) -> None: ...

class Namespace(dict[str, Any]):
    read: dict[str, Any]

class View:
    _adapter: Any
    __wrapped__: Any
    def __init__(self, adapter: Any, original: Any) -> None: ...

class LibraryView(View): ...

class UfuncView(View):
    def __call__(self, *args: Any, **kwargs: Any) -> Any: ...
