"""A cell that defines a class and opens a store can be run again."""

import pytest

import nearbox
from nearbox import errors

CELL = """
import dataclasses, typing, nearbox

@dataclasses.dataclass
class Note:
    text: str
    id: int = 0
"""


def run_cell(code=CELL):
    names = {"__name__": "__main__"}
    exec(code, names)
    return names["Note"]


def test_an_instance_of_the_class_from_another_run_is_stored():
    first, second = run_cell(), run_cell()
    store = nearbox.in_memory()
    store.collection(first).put(second("a"))
    store.collection(second).put_many([first("b")])
    assert list(store.collection(second)) == [second("a", 1), second("b", 2)]


def test_a_class_that_has_changed_between_runs_is_refused_with_the_remedy():
    notes = nearbox.in_memory().collection(run_cell())
    changed = run_cell(CELL + "    stars: int = 0")
    with pytest.raises(errors.InvalidValueError, match=r"store.collection\(Note\) again"):
        notes.put(changed("a"))


def test_a_namesake_from_another_module_is_told_apart():
    namesake = run_cell()
    namesake.__module__ = "elsewhere"
    with pytest.raises(errors.InvalidValueError, match="__main__.Note, got a value of type elsewhere.Note"):
        nearbox.in_memory().collection(run_cell()).put(namesake("a"))


def test_a_reference_to_the_class_from_an_earlier_run_is_no_second_entity():
    code = CELL + "    reply_to: typing.Annotated[int | None, nearbox.Ref(Earlier)] = None"
    names = {"__name__": "__main__", "Earlier": run_cell()}
    exec(code, names)
    assert nearbox.in_memory([names["Note"]]).collections() == ["Note"]


def test_opening_a_store_again_gives_a_remedy_that_works(path, store):
    with pytest.raises(errors.LockedError, match=r"close\(\) first.*read_only=True") as caught:
        nearbox.open(path)
    assert str(path) in str(caught.value)
    store.close()
    nearbox.open(path).close()
