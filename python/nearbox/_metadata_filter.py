"""Turns the dicts by which LangChain's stores filter on metadata into a text filter with parameters."""

from collections.abc import Mapping
from typing import Any

from nearbox.errors import QueryError

ORDERINGS = {"$gt": ">", "$gte": ">=", "$lt": "<", "$lte": "<="}
OPERATORS = ", ".join(["$eq", "$ne", *ORDERINGS, "$in", "$nin", "$exists", "$contains"])
MOST_LEVELS = 12


def translate(conditions: Mapping[str, Any]) -> tuple[str, list[Any]]:
    params: list[Any] = []
    return _all_of(conditions, "metadata", params, 0), params


def _joined(terms: list[str], word: str) -> str:
    if not terms:
        return "id > 0" if word == "AND" else "id = 0"
    return terms[0] if len(terms) == 1 else "(" + f" {word} ".join(terms) + ")"


def _all_of(conditions: Mapping[str, Any], path: str, params: list[Any], level: int) -> str:
    if level > MOST_LEVELS:
        raise QueryError(f"a filter nests at most {MOST_LEVELS} deep")
    if not isinstance(conditions, Mapping) or not all(isinstance(key, str) for key in conditions):
        raise QueryError(f"a filter is a dict with str keys, such as {{'page': 3}}, not {conditions!r:.60}")
    terms = []
    for key, operand in conditions.items():
        if key in ("$and", "$or"):
            branches = [_all_of(branch, path, params, level + 1) for branch in _listed(key, operand)]
            terms.append(_joined(branches, key[1:].upper()))
        elif key.startswith("$"):
            terms.append(_comparison(path, key, operand, params))
        else:
            inner = path + '."' + key.replace('"', '""') + '"'
            test = operand if isinstance(operand, Mapping) else {"$eq": operand}
            terms.append(_all_of(test, inner, params, level + 1))
    return _joined(terms, "AND")


def _listed(operator: str, operand: object) -> list[Any]:
    if not isinstance(operand, list | tuple | set | frozenset):
        raise QueryError(f"{operator} takes a list, not {operand!r:.60}")
    return list(operand)


def _comparison(path: str, operator: str, operand: Any, params: list[Any]) -> str:
    """As in MongoDB, a missing key counts as null, and passes `$ne` and `$nin`."""
    if operator == "$exists":
        return f"{path} IS NOT NULL" if operand else f"{path} IS NULL"
    if operator in ORDERINGS or operator == "$contains":
        params.append(operand)
        return f"{path} {ORDERINGS.get(operator, 'CONTAINS')} ?"
    if operator not in ("$eq", "$ne", "$in", "$nin"):
        raise QueryError(f"there is no operator {operator:.40}; a filter has $and, $or, {OPERATORS}")
    choices = [operand] if operator in ("$eq", "$ne") else _listed(operator, operand)
    values = [choice for choice in choices if choice is not None]
    params.extend(values)
    is_listed = f"{path} IN ({', '.join('?' * len(values))})" if values else "id = 0"
    has_null = len(values) < len(choices)
    if operator in ("$eq", "$in"):
        return f"({path} IS NULL OR {is_listed})" if has_null else is_listed
    return f"({path} IS NOT NULL AND NOT {is_listed})" if has_null else f"({path} IS NULL OR NOT {is_listed})"
