"""From a formula and a table to a checked dataset."""

from __future__ import annotations

import copy
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Indices
from ..._core.collection import uncollected
from ..._messages import counted, listed
from ..dataset import EXTRAS, Dataset
from ..intake import Screen, finished
from ..labels import label_columns
from ..outcome_types import OutcomeType
from ..rows import Rows
from ..tables import (
    as_frame,
    as_python_reads,
    check_unique,
    missing_rows,
    plain_name,
    unknown_column,
)
from ..values import is_categorical, is_text, looks_like_dates, quoted
from .coding import (
    CodedTerm,
    Coding,
    Factor,
    assemble,
    coded_terms,
    columns_of,
    contrast_of,
    encoded,
    levels_of,
    without_intercept,
)
from .factors import Categories, Table, Values, evaluate, on_rows, undefined
from .other_rows import remembered
from .parts import bracket_notes, check_random_effects, parse_instrumented, split_at_bar
from .slips import probable_slips
from .terms import Formula, Source, Term, parse, usage, variables

# Under ".", a factor with a level for this share of the rows, and at least so many, is an ID.
_ID_SHARE, _ID_LEVELS = 0.8, 8
_ROW_COUNTER = re.compile(r"Unnamed: \d+|index|level_0|rownames|")


@uncollected()
def from_formula(
    text: str,
    data: Any,
    subset: Any,
    namespace: Any,
    extras: dict[str, Any],
    outcome_type: OutcomeType,
    may_drop: bool,
    absorb: Any = None,
    instrumented: bool = False,
) -> Dataset:
    """Evaluate a formula on the rows that are complete."""
    # A fit may read cluster labels from it after an edit. pandas 3 copies when that edit is made.
    frame = as_frame(data, "data").copy(deep=int(pd.__version__.split(".")[0]) < 3)
    rows = Rows.all_of(len(frame), frame.index, frame).subset(subset)
    screen = Screen(rows, may_drop)
    by_name = {key: plain_name(value) for key, value in extras.items() if isinstance(value, str)}
    proper, effects, bar_notes = split_at_bar(text, frame)
    outcome_type.check_bar(effects)
    _check_parts(proper, instrumented)
    absorb = [*effects, *([] if absorb is None else label_columns(absorb, rows))]
    absorbed = screen.read_absorbed(absorb, outcome_type)
    reserved = {*by_name.values(), *(name for labels in absorbed for name in labels.names)}
    reserved |= {getattr(extras[key], "name", "") for key in extras.keys() - EXTRAS} - {"", None}
    if instrumented:
        formula, *roles = parse_instrumented(proper, frame.columns, reserved, len(rows))
    else:
        formula, roles = parse(proper, frame.columns, reserved, len(rows)), []
    for source in formula.outcome:
        if source.is_column and source.text not in frame and source.text not in namespace:
            raise unknown_column(source.text, frame)
    # patsy lets a term that is not there be removed, but after "." that hides a slip of the pen.
    for name in (name for source in formula.removed for name in variables(source)):
        if name not in frame and (name not in namespace or np.isscalar(namespace[name])):
            raise unknown_column(name, frame)
    table, scope = _table(formula, frame, rows, namespace)
    check_random_effects(formula, table)
    formula, notes = _without_empty_columns(formula, table)
    sources = list(dict.fromkeys(source for term in formula.terms for source in term))

    for source in (*formula.outcome, *sources):
        screen.add(source.text, table.missing(source))
    given = screen.read_extras(extras)
    complete = screen.keep()
    notes += _check_dotted([s.text for s in sources if s.text in formula.dotted], table, complete)
    found = {s: evaluate(s, table, complete, scope) for s in (*formula.outcome, *sources)}
    for source, (values, _) in found.items():
        if source.text not in table.positions:
            lost = np.zeros_like(complete)
            lost[complete] = undefined(values)
            screen.add(source.text, lost)
    keep = screen.keep()
    n = int(keep.sum())
    rows = rows.where(keep)
    kept = {source: on_rows(values, keep[complete]) for source, (values, _) in found.items()}

    factors = [
        Factor(
            source,
            levels_of(v) if isinstance(v := kept[source], Categories) else None,
            *remembered(source, table, complete, scope, found[source]),
        )
        for source in sources
    ]
    implied = bool(absorbed) and outcome_type.groups_add_intercept
    terms = [()] * (formula.intercept or implied) + formula.terms
    coded, names = coded_terms(terms, factors, [kept[source] for source in sources], n)
    if absorbed and outcome_type.groups_absorb:
        coded, names = without_intercept(coded), names[1:]
    if not names:
        raise ValueError("The formula has no columns. Put at least one regressor after the '~'.")
    check_unique(names, "The formula's design")
    exog = assemble(coded, {f: encoded(x, kept[x.source]) for f, x in enumerate(factors)}, n)
    missing_rows(exog, names, rows.labels)  # refuses infinities
    single = [factor.name for factor in factors if factor.levels and len(factor.levels) == 1]
    if single:
        notes.append(f"Dropped {counted(len(single), 'constant factor')}: {listed(single)}.")
    notes += [*bar_notes, *probable_slips(formula, table, kept)]
    notes += (
        bracket_notes(formula, roles[0], roles[1], set(frame.columns) - reserved) if roles else []
    )
    dataset = Dataset(
        outcome=outcome_type.read(_outcome_columns(formula, kept, rows.labels, outcome_type)),
        matrix=exog,
        names=names,
        rows=rows,
        extras={name: values[keep] for name, values in given.items()},
        named=True,
        left_out=screen.left_out(),
        notes=(*screen.notes(len(sources)), *notes),
        coding=Coding(text, factors, coded, scope, _ranges(formula.terms, table, keep)),
        extra_columns=by_name,
        absorbed=tuple(labels.where(keep) for labels in absorbed),
    )
    if roles:
        endogenous, instruments = (_columns_of(terms, sources, coded) for terms in roles)
        dataset = dataset.with_instruments(instruments, endogenous)
    outside = len(frame) - len(screen.rows)
    if outside > 0:
        dataset = replace(dataset, left_out={"subset": outside, **dataset.left_out})
    return finished(dataset)


def _check_parts(text: str, instrumented: bool) -> None:
    """Refuse what belongs to another model."""
    if isinstance(text, str) and re.match(r"\s*Surv\(", text):
        raise ValueError("Surv(...) is a censored time. Use DebiasedPHReg.from_formula for it.")
    if isinstance(text, str) and not instrumented and re.search(r"\[[^\]]*~", text):
        raise ValueError("[d ~ z] names instruments. Use DebiasedIV2SLS.from_formula for them.")


def _columns_of(terms: list[Term], sources: list[Source], coded: list[CodedTerm]) -> Indices:
    wanted = set(map(frozenset, terms))
    return columns_of([t for t in coded if frozenset(sources[f] for f in t.factors) in wanted])


def _table(
    formula: Formula, frame: pd.DataFrame, rows: Rows, namespace: Any
) -> tuple[Table, dict[str, Any]]:
    """The rows in use, and whatever else the formula takes from its caller.

    An array of the caller's with one value a row becomes a column, and so loses rows with them.
    """
    sources = {*formula.outcome, *(source for term in formula.terms for source in term)}
    scope, added, outside = {}, {}, {}
    for source in sources:
        for name in variables(source):
            if plain_name(name) not in frame and as_python_reads(name) in namespace:
                value = namespace[as_python_reads(name)]
                by_row = isinstance(value, pd.Series | pd.DataFrame | np.ndarray | list)
                by_row = by_row and np.shape(value)[:1] == (len(frame),)
                by_row = by_row and (source.is_column or name not in usage(source.text).tables)
                if by_row and np.ndim(value) == 1:
                    added[name] = rows.line_up(value, name).array
                elif by_row:
                    outside[name] = (
                        value.iloc[rows.kept]
                        if hasattr(value, "iloc")
                        else np.asarray(value)[rows.kept]
                    )
                elif not source.is_column:
                    editable = isinstance(value, pd.Series | np.ndarray | list | dict | set)
                    scope[name] = copy.deepcopy(value) if editable else value
        for name in () if source.is_column else usage(source.text).functions:
            if name in namespace and callable(namespace[name]):
                scope[name] = namespace[name]
    used = frame if np.array_equal(rows.kept, np.arange(len(frame))) else frame.iloc[rows.kept]
    return Table(used.assign(**added) if added else used, outside), scope


def _without_empty_columns(formula: Formula, table: Table) -> tuple[Formula, list[str]]:
    """Leave out what ``.`` found to be wholly empty, rather than lose every row to it."""
    used = {s for term in formula.terms for s in term if s.is_column and s.text in formula.dotted}
    empty = {source for source in used if table.missing(source).all()}
    if not empty:
        return formula, []
    names = [name for name in table.frame.columns if Source(name, True) in empty]
    index, last = table.frame.index, table.frame.columns[-1]
    counts_rows = index.dtype.kind == "i" and index.is_unique
    if last in names and not _ROW_COUNTER.fullmatch(last) and not counts_rows and not index.name:
        raise ValueError(
            f"The last column, {last}, is empty and the index holds data. That happens when a "
            "file's rows end in a separator, which shifts every column: read it with "
            f"index_col=False. If {last} is really empty, leave it out with '- {quoted(last)}'."
        )
    terms = [term for term in formula.terms if empty.isdisjoint(term)]
    note = f"Left {counted(len(names), 'empty column')} out of '.': {listed(names)}."
    return replace(formula, terms=terms), [note]


def _check_dotted(names: list[str], table: Table, rows: Any) -> list[str]:
    """Refuse what ``.`` should not have swept in, and warn of row counters."""
    notes, n = [], int(rows.sum())
    for name in names:
        leave_out = f"leave it out with '- {quoted(name)}' in the formula"
        if name in table.positions:
            if _ROW_COUNTER.fullmatch(name):
                column = table.block[rows, table.positions[name]]
                if np.all(column % 1 == 0) and len(np.unique(column)) == n:
                    notes.append(
                        f"{name!r} looks like a row counter, yet is a regressor: {leave_out}."
                    )
            continue
        column = table.raw(name)[rows]
        if looks_like_dates(column):
            raise ValueError(
                f"{name} holds dates, and '.' takes it as a regressor. Convert it to a number, "
                f"write C({quoted(name)}) for a dummy for each date, or {leave_out}."
            )
        values, _ = evaluate(Source(name, True), table, rows, {})
        if isinstance(values, Categories) and (is_text(column) or is_categorical(column)):
            levels = column.nunique()
            if levels >= max(_ID_SHARE * n, min(_ID_LEVELS, n)):
                raise ValueError(
                    f"{name} has {levels:,} different values in {n:,} rows, so it looks like an ID "
                    f"or free text, and '.' would give each value a dummy: {leave_out}."
                )
    return notes


def _outcome_columns(
    formula: Formula, kept: dict[Source, Values], labels: pd.Index, outcome_type: OutcomeType
) -> dict[str, pd.Series]:
    columns = {}
    for source in formula.outcome:
        values = kept[source]
        if isinstance(values, Categories):
            levels = levels_of(values)
            column = values.values.set_axis(labels)
            ordered = values.levels is not None or getattr(column.dtype, "ordered", False)
            if (first := _reference(source, levels, values.contrast)) is not None:
                levels = outcome_type.with_first(levels, levels[first], source.text)
                ordered = ordered or all(isinstance(level, int | float) for level in levels)
            if levels != [False, True]:
                column = column.astype(object).astype(pd.CategoricalDtype(levels, ordered))
            columns[source.text] = column
        else:
            for k, column in enumerate(values.T):
                name = source.text if values.shape[1] == 1 else f"{source.text}[{k}]"
                columns[name] = pd.Series(column, index=labels)
    return columns


def _reference(source: Source, levels: list[Any], contrast: Any) -> int | None:
    """The position of the outcome's reference level, if its contrast has one. A contrast such as
    ``Sum`` has none, and so says nothing about an outcome."""
    if contrast is None:
        return None
    matrix, _ = contrast_of(Factor(source, levels), contrast, full=False)
    if np.count_nonzero(matrix) != len(levels) - 1 or matrix.any(axis=1).all():
        return None
    return int(matrix.any(axis=1).argmin())


def _ranges(terms: list[Term], table: Table, rows: Any) -> dict[str, tuple[float, float]]:
    sources = {s for term in terms for s in term if len(term) == 2 or not s.is_column}
    names, ranges = {name for source in sources for name in variables(source)}, {}
    for name in sorted(names):
        if name in table and table.raw(name).dtype.kind in "fiu":
            column = table.raw(name)[rows]
            ranges[name] = (float(column.min()), float(column.max()))
    return ranges
