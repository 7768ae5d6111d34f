"""Models and fits in JSON. docs/files.md describes the format."""

import json
import reprlib
from typing import Any

import numpy as np

from .._calendar import UNITS, Calendar
from .._text import one_of
from ..fitting._data import Data, frozen
from ..fitting._result import METHODS, Fit, Record
from ..models._model import Model
from ._fields import Fields, plain
from ._files import MEGABYTE, as_path, blamed_on, read_limited, unicode_text, write_atomically
from ._models import model_data, model_from

# A change that an older reader would misread needs a new version, and a file in tests/saved.
VERSION = 1
_MOST_MEGABYTES = 100


def save(thing: Any, path: Any) -> None:
    """Write a model or a fit to a JSON file, whole or not at all. Later releases will read it.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     eq.save(eq.SI(I0=0.01, beta=stats.gamma(25, scale=0.02)), path)
    ...     eq.load(path)
    SI(I0=0.01, beta=gamma(25, scale=0.02))
    """
    content = saved_bytes(thing)
    write_atomically({as_path(path): content})


def load(path: Any) -> Any:
    """The model or fit in a file that ``save`` wrote. The file is parsed, never run.

    >>> import io
    >>> text = '''{"format": "epiuq", "version": 1, "kind": "model", "model": "SI",
    ...            "inputs": {"I0": 0.01, "beta": {"distribution": "expon", "scale": 0.3}}}'''
    >>> eq.load(io.StringIO(text))
    SI(I0=0.01, beta=expon(scale=0.3))
    """
    with blamed_on(path, "a saved model or fit"):
        text = unicode_text(read_limited(path, _MOST_MEGABYTES))
        return _thing(Fields("", json.loads(text, object_pairs_hook=_unique)))


def saved_bytes(thing: Any) -> bytes:
    if isinstance(thing, Fit):
        body = {"kind": "fit", **_fit_data(thing._record)}
    elif isinstance(thing, Model):
        body = {"kind": "model", **model_data(thing)}
    else:
        raise TypeError(
            f"save takes a model or a fit, then a path; not {reprlib.repr(thing)}. "
            "For a law, save its model or its to_frame()"
        )
    content = (_laid_out(plain({"format": "epiuq", "version": VERSION, **body})) + "\n").encode()
    if len(content) > _MOST_MEGABYTES * MEGABYTE:
        raise ValueError(f"the fit takes more than the limit of {_MOST_MEGABYTES} MB; use pickle")
    return content


def _laid_out(value: Any, indent: str = "") -> str:
    """Tables that hold tables get a line for each key. The rest stays on one line."""
    if not isinstance(value, dict) or not any(isinstance(v, dict | list) for v in value.values()):
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise ValueError(f"the key {name!r} occurs twice in one table; remove one")
        table[name] = value
    return table


def _thing(fields: Fields) -> Any:
    if fields.values.get("format") != "epiuq":
        raise ValueError('it was not written by epiuq.save: it lacks "format": "epiuq"')
    version = fields.get("version", int)
    if not 1 <= version <= VERSION:
        raise ValueError(
            f"it is in version {version} of the format, and this release reads up to version "
            f"{VERSION}; upgrade epiuq"
        )
    if one_of("kind", fields.get("kind", str), ("model", "fit")) == "model":
        fields.only("format", "version", "kind", "model", "inputs", "joint")
        return model_from(fields)
    return Fit(_record(fields))


def _fit_data(record: Record) -> dict[str, Any]:
    data, calendar = record.data, record.data.calendar
    dates = calendar and {"origin": str(calendar.origin), "unit": calendar.unit}
    return {
        "method": record.method,
        "of": record.of,
        "params": record.params,
        "ranges": record.ranges,
        "cov": record.cov,
        "loglikelihood": record.loglikelihood,
        "dof": record.dof,
        "converged": record.converged,
        "evaluations": record.evaluations,
        "warnings": record.warnings,
        "model": model_data(record.model),
        "best_model": model_data(record.best_model),
        "data": {
            "time_label": data.time_label,
            "value_label": data.value_label,
            "dates": dates,
            "missing": data.missing,
            "t": data.t,
            "y": data.y,
        },
        "fitted": record.fitted,
        "sensitivities": record.sensitivities,
    }


def _data(fields: Fields) -> Data:
    y = frozen(fields.array("y", None))
    t = None if fields.get("t", list, None) is None else frozen(fields.array("t", y.size))
    if not np.isfinite(y).all() or (
        t is not None and not (np.isfinite(t).all() and (np.diff(t) >= 0).all())
    ):
        raise ValueError("data.t and data.y must be finite, and in order of time")
    calendar = None
    if fields.get("dates", dict, None) is not None:
        dates = fields.table("dates")
        calendar = Calendar(np.datetime64(dates.get("origin", str), "us"), dates.get("unit", str))
        if calendar.unit not in UNITS or np.isnat(calendar.origin):
            raise ValueError(f"data.dates needs a date as origin, and a unit from {UNITS}")
    labels = fields.get("time_label", str), fields.get("value_label", str)
    return Data(t, y, fields.get("missing", int), *labels, calendar)


def _record(fields: Fields) -> Record:
    data, estimates = _data(fields.table("data")), fields.table("params")
    params = {name: estimates.number(name) for name in estimates.values}
    method, count = one_of("method", fields.get("method", str), METHODS), len(params)
    dof = fields.get("dof", int)
    if count < 1 or dof < 1:
        raise ValueError("params must hold one or more estimates, and dof must be positive")
    model = model_from(fields.table("model"))
    has_slopes = fields.get("sensitivities", list, None) is not None
    slopes = frozen(fields.array("sensitivities", data.y.size, count)) if has_slopes else None
    return Record(
        method=method,
        of=model._output(fields.get("of", str)),
        data=data,
        model=model,
        best_model=model_from(fields.table("best_model")),
        params=params,
        ranges=tuple((lower, upper) for lower, upper in fields.array("ranges", count, 2).tolist()),
        cov=frozen(fields.array("cov", count, count)),
        fitted=frozen(fields.array("fitted", data.y.size)),
        sensitivities=slopes,
        loglikelihood=fields.number("loglikelihood"),
        dof=dof,
        converged=fields.get("converged", bool),
        evaluations=fields.get("evaluations", int),
        warnings=tuple(fields.texts("warnings")),
    )
