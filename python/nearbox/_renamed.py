"""A dict for code that was written before some of its keys were renamed. `src/renamed.rs` makes them."""

from typing import Any, Self


class Renamed(dict[str, Any]):
    """It lists each field under its present name, and takes a former name for that one wherever it takes a key."""

    def __init__(self, values: dict[str, Any], present_names: dict[str, str]) -> None:
        super().__init__(values)
        self._present_names = present_names

    def _present(self, key: Any) -> Any:
        return self._present_names.get(key, key)

    def __getitem__(self, key: str) -> Any:
        return super().__getitem__(self._present(key))

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(self._present(key), value)

    def __delitem__(self, key: str) -> None:
        super().__delitem__(self._present(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._present(key))

    def get(self, key: str, default: Any = None, /) -> Any:
        return super().get(self._present(key), default)

    def pop(self, key: str, /, *default: Any) -> Any:
        return super().pop(self._present(key), *default)

    def setdefault(self, key: str, default: Any = None, /) -> Any:
        return super().setdefault(self._present(key), default)

    def update(self, *other: Any, **values: Any) -> None:
        for key, value in dict(*other, **values).items():
            self[key] = value

    def copy(self) -> Self:
        return type(self)(dict(self), self._present_names)

    def __or__(self, other: Any) -> Self:  # type: ignore[override]
        return self.copy().__ior__(other)

    def __ior__(self, other: Any) -> Self:  # type: ignore[override]
        self.update(other)
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, Any], dict[str, str]]]:
        return type(self), (dict(self), self._present_names)
