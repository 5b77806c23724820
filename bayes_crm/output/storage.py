"""Saved fits: one netCDF file of plain arrays and JSON. docs/formats.md describes it."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd

from bayes_crm._support.files import replacing
from bayes_crm._support.versions import versions
from bayes_crm.answers.record import FitRecord
from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.classical.estimate import Estimate, LikelihoodProfile
from bayes_crm.data.layouts.start_stop import stretches_in
from bayes_crm.data.time_unit import mark, unit_of
from bayes_crm.errors import DataError
from bayes_crm.lifetime.families import PARAMETERS
from bayes_crm.likelihood.earlier.description import EarlierTest, checked_weight
from bayes_crm.output import model_file
from bayes_crm.spec.arguments import PLAIN
from bayes_crm.spec.formula import Format1Formula, from_format_1

FORMAT = 3
_FORMAT_WITHOUT_EARLIER = 2  # the same but for earlier tests, so older releases can open it
_ESTIMATE = ("coef", "se", "axes", "spread", "trace")
_FORMULAS = (*PARAMETERS, "cure")
Arrays = dict[str, np.ndarray]


def _pack_column(series: pd.Series) -> tuple[dict[str, Any], np.ndarray]:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iufbmM":
        values = series.to_numpy()
        return {"type": dtype.str}, values.astype(float if dtype.kind == "f" else np.int64)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = series.cat.codes
        found = dtype.categories
        kind = "ordered" if dtype.ordered else "category"
    else:
        codes, found = pd.factorize(series)
        kind = "labels"
    labels = [v if isinstance(v, str | int | float) else str(v) for v in found.tolist()]
    return {"type": kind, "labels": labels}, np.asarray(codes, dtype=np.int64)


def _unpack_column(column: dict[str, Any], values: np.ndarray) -> np.ndarray | pd.Categorical:
    if "labels" not in column:
        return values.astype(np.dtype(column["type"]))
    if column["type"] == "labels":
        return np.array([*column["labels"], None], dtype=object)[values]
    return pd.Categorical.from_codes(values, column["labels"], column["type"] == "ordered")


def _pack_frame(frame: pd.DataFrame, prefix: str = "") -> tuple[dict[str, Any], Arrays]:
    columns = []
    arrays = {}
    for i, name in enumerate(frame.columns):
        column, arrays[f"{prefix}column_{i}"] = _pack_column(frame[name])
        columns.append({"name": name, **column})
    return {"columns": columns, "time_unit": unit_of(frame)}, arrays


def _unpack_frame(facts: dict[str, Any], arrays: Arrays, prefix: str = "") -> pd.DataFrame:
    columns = {
        column["name"]: _unpack_column(column, arrays[f"{prefix}column_{i}"])
        for i, column in enumerate(facts["columns"])
    }
    return mark(pd.DataFrame(columns), facts.get("time_unit"))


def _pack_earlier(tests: tuple[EarlierTest, ...]) -> tuple[dict[str, Any], Arrays]:
    entries = []
    arrays: Arrays = {}
    for i, test in enumerate(tests):
        facts, columns = _pack_frame(test.frame, f"earlier_{i}_")
        steps = model_file.plain_steps(test.steps)
        entries.append(facts | {"steps": steps, "weight": test.weight, "assumed": test.is_assumed})
        arrays |= columns
    return ({"earlier": entries} if entries else {}), arrays


def _unpack_earlier(header: dict[str, Any], arrays: Arrays) -> tuple[EarlierTest, ...]:
    return tuple(
        EarlierTest(
            _unpack_frame(facts, arrays, f"earlier_{i}_"),
            model_file.from_plain({"steps": facts["steps"]})["steps"],
            checked_weight(facts["weight"]),
            bool(facts["assumed"]),
        )
        for i, facts in enumerate(header.get("earlier", ()))
    )


def _pack_result(result: Estimate | PosteriorDraws) -> tuple[dict[str, Any], Arrays]:
    if isinstance(result, PosteriorDraws):
        facts = {name: getattr(result, name) for name in ("sampler", "seed", "priors", "warnings")}
        stats = {name: values.dtype.str for name, values in result.stats.items()}
        arrays = {f"stat_{name}": values.astype(float) for name, values in result.stats.items()}
        facts |= {
            "method": "bayes",
            "tune": int(result.tune),
            "stats": stats,
            "medians": result.medians,
        }
        return facts, {"coef": result.coef, "mixing": result.mixing, **arrays}
    facts = {
        name: getattr(result, name) for name in ("method", "loglik", "at_boundary", "warnings")
    }
    arrays = {name: getattr(result, name) for name in _ESTIMATE}
    for i, profile in enumerate(result.profiles):
        arrays |= {f"trail_{i}_coef": profile.coef, f"trail_{i}_deviance": profile.deviance}
    if in_axes := [int(profile.place) for profile in result.profiles if profile.is_in_axes]:
        facts["trails_in_axes"] = in_axes
    return facts | {"trails": [int(profile.place) for profile in result.profiles]}, arrays


def _unpack_result(facts: dict[str, Any], arrays: Arrays) -> Estimate | PosteriorDraws:
    notes = tuple(facts["warnings"])
    if facts["method"] == "bayes":
        stats = {name: arrays[f"stat_{name}"].astype(kind) for name, kind in facts["stats"].items()}
        rest = {name: facts[name] for name in ("sampler", "seed", "tune", "priors")}
        return PosteriorDraws(
            arrays["coef"],
            stats,
            arrays["mixing"],
            warnings=notes,
            medians=tuple(facts.get("medians", ())),
            **rest,
        )
    profiles = tuple(
        LikelihoodProfile(
            place,
            arrays[f"trail_{i}_coef"],
            arrays[f"trail_{i}_deviance"],
            place in facts.get("trails_in_axes", ()),
        )
        for i, place in enumerate(facts["trails"])
    )
    fields: dict[str, Any] = {name: arrays[name] for name in _ESTIMATE}
    edge = tuple(facts["at_boundary"])
    return Estimate(
        facts["method"],
        loglik=facts["loglik"],
        profiles=profiles,
        at_boundary=edge,
        warnings=notes,
        **fields,
    )


def _checksum(header: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(header.encode())
    for name, values in sorted(arrays.items()):
        digest.update(f"{name}{values.shape}".encode())
        digest.update(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
    return digest.hexdigest()


def write(path: str | os.PathLike[str], record: FitRecord) -> None:
    """Write a fit, so that a failure leaves any earlier file whole."""
    layout = record.layout
    frame = record.frame
    result = record.result
    facts, arrays = _pack_result(result)
    data, columns = _pack_frame(frame)
    earlier, earlier_columns = _pack_earlier(record.earlier)
    arrays |= columns | earlier_columns
    parts = {
        "model": model_file.to_plain(layout.spec),
        "format_1_formulas": [
            name for name, text in layout.spec.arguments.items() if isinstance(text, Format1Formula)
        ],
        "parameters": layout.names,
        **data,
        **earlier,
    }
    header = json.dumps(parts | {"result": facts, "versions": versions()})
    # As bytes, not as an attribute: HDF5 can hang on a damaged heap of long strings.
    stored = arrays | {"header": np.frombuffer(header.encode(), np.uint8)}
    with replacing(path) as scratch, h5netcdf.File(scratch, "w") as file:
        file.attrs.update(
            format=np.bytes_("bayes_crm fit"),
            format_version=FORMAT if earlier else _FORMAT_WITHOUT_EARLIER,
            sha256=np.bytes_(_checksum(header, arrays)),
        )
        for name, values in stored.items():
            axes = {f"{name}_{axis}": size for axis, size in enumerate(values.shape)}
            file.dimensions.update(axes)
            file.create_variable(
                name, tuple(axes), values.dtype, data=values if values.size else None
            )


def _text(value: object) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _contents(path: Path) -> tuple[str, Arrays]:
    import h5py  # it follows none of netCDF's cross-references, which damage may have cut

    with h5py.File(path, "r") as file:
        if _text(file.attrs.get("format")) != "bayes_crm fit":
            raise DataError(
                f"{path} is not a fit that bayes_crm saved. Write one with fit.save(path)."
            )
        version = int(np.ravel(file.attrs["format_version"])[0])
        if version > FORMAT:
            raise DataError(
                f"{path} has format {version}, from a newer release; this one reads up to format "
                f"{FORMAT}. Upgrade bayes-crm."
            )
        plain = {
            name: file[name]
            for name in file
            if isinstance(file.get(name, getlink=True), h5py.HardLink)
        }
        held = {name: item for name, item in plain.items() if "CLASS" not in item.attrs}
        if any(
            item.external or item.is_virtual or item.dtype.kind not in "iuf"
            for item in held.values()
        ):
            raise ValueError("it contains more than plain numbers")
        if sum(item.nbytes for item in held.values()) > 20 * path.stat().st_size:
            raise ValueError("it declares far more data than it contains")
        arrays = {name: item[()] for name, item in held.items()}
        header = arrays.pop("header").tobytes().decode()
        if _checksum(header, arrays) != _text(file.attrs["sha256"]):
            raise ValueError("its checksum does not match")
    return header, arrays


def read(
    path: str | os.PathLike[str],
) -> tuple[
    dict[str, Any], list[str], pd.DataFrame, Estimate | PosteriorDraws, tuple[EarlierTest, ...]
]:
    """Return the model's arguments, the parameters' names, data, result and earlier tests."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {path}. Check the name and the folder.")
    try:
        text, arrays = _contents(file)
        header = json.loads(text)
        names = header["parameters"]
        result = _unpack_result(header["result"], arrays)
        frame = _unpack_frame(header, arrays)
        earlier = _unpack_earlier(header, arrays)
        model = header["model"]
        kept = header.get("format_1_formulas")
    except DataError:
        raise
    except Exception as error:  # damage surfaces from HDF5 as almost any type
        raise DataError(
            f"{path} is damaged, or is not a saved fit ({error}). Restore it from a copy, or fit "
            "the model again."
        ) from None
    keywords = model_file.from_plain(model)
    for name in _FORMULAS if kept is None else kept:
        if isinstance(formula := keywords.get(name), str) and formula not in PLAIN:
            keywords[name] = from_format_1(formula) if kept is None else Format1Formula(formula)
    if kept is None:
        # In format 1 a column of this name was a covariate like any other.
        frame = frame.rename(columns={"right_truncation": "right_truncation_original"})
        if stretches_in(frame):  # nor were rows joined by it
            frame = frame.rename(columns={"serial": "serial_original"})
    return keywords, names, frame, result, earlier
