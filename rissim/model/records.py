"""A quick `dataclasses.replace`, for the records that are copied several times in every slot."""

from typing import Any, TypeVar

Record = TypeVar("Record")


def with_fields(record: Record, **changes: Any) -> Record:
    """It skips `__post_init__` and keeps cached properties, so neither may need the changes."""
    copy = object.__new__(type(record))
    fields = vars(record) | changes
    object.__setattr__(copy, "__dict__", fields)
    if len(fields) > len(vars(record)):
        raise TypeError(f"{type(record).__name__} has no {changes.keys() - vars(record).keys()}")
    return copy
