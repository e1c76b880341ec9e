"""What patsy does not know in a formula: fixed and random effects, instruments and Surv()."""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from ..._messages import listed
from ..values import quoted, split_outside_brackets
from .factors import Table
from .slips import is_boolean
from .terms import Formula, Term, name_of, parse, parsed_code, variables

_OPERATORS = "~+-*/:"


def split_at_bar(text: str, frame: pd.DataFrame) -> tuple[str, list[str], list[str]]:
    """The formula proper, its fixed effects, and a warning for each bar that means "or"."""
    if not isinstance(text, str) or "|" not in text:
        return text, [], []
    if uncorrelated := re.search(r"\|\|\s*(\w+)\s*\)", text):
        raise _random_effects(uncorrelated[1])
    pieces = split_outside_brackets(text, "|")
    table = Table(frame)
    parts, notes = pieces[:1], []
    for piece in pieces[1:]:
        left = split_outside_brackets(parts[-1], _OPERATORS)[-1].strip()
        right = split_outside_brackets(piece, _OPERATORS)[0].strip()
        if len(parts) == 1 and _is_truth(left, table) and _is_truth(right, table):
            parts[0] += f"|{piece}"
            notes.append(
                f"Between two boolean columns | means 'or', and absorbs no fixed effects. Write "
                f"I({left} | {right}) if that is meant, and otherwise absorb={right!r}."
            )
        else:
            parts.append(piece)
    if len(parts) > 2 or any("~" in part for part in parts[1:]):
        raise ValueError(
            "A formula has one |, after which come the fixed effects: 'y ~ x | firm + year'. For "
            "instruments use DebiasedIV2SLS, with 'y ~ x + [d ~ z] | firm'."
        )
    effects = [name.strip() for part in parts[1:] for name in split_outside_brackets(part, "+")]
    effects = [name for name in effects if name != "0"]  # as pyfixest writes none
    for name in effects:
        if not name or len(split_outside_brackets(name, ":*/-")) > 1 or name.endswith("]"):
            raise ValueError(
                f"{name!r} cannot be absorbed. After | come columns, joined by + or crossed by ^, "
                "as in 'y ~ x | firm + industry^year'."
            )
    return parts[0], effects, notes


def _is_truth(code: str, table: Table) -> bool:
    try:
        return is_boolean(parsed_code(code), table)
    except ValueError:
        return False


def split_survival(text: str) -> tuple[str, dict[str, str]]:
    """The formula with the time alone as its outcome, and the columns that ``Surv()`` names."""
    found = re.match(r"\s*Surv\((.*?)\)\s*(~.*)", text, re.S) if isinstance(text, str) else None
    if found is None:
        return text, {}
    parts = [part.strip() for part in split_outside_brackets(found[1], ",")]
    status = re.fullmatch(r"\w+( *== *(\d+|'[^']*'|\"[^\"]*\"))?", parts[-1])
    if len(parts) not in (2, 3) or not status or not all(x.isidentifier() for x in parts[:-1]):
        raise ValueError(
            "Surv() takes the names of columns, as in Surv(time, status), Surv(time, status == 2) "
            "or Surv(entry, time, status). For any other status, pass status=."
        )
    named = {"status": parts[-1], **({"entry": parts[0]} if len(parts) == 3 else {})}
    return f"{parts[-2]} {found[2]}", named


def split_random_intercept(text: str) -> tuple[str, str | None]:
    """The formula without a term such as ``(1 | subject)``, and the labels that it names."""
    if not isinstance(text, str):
        return text, None
    outcome, tilde, right = text.partition("~")
    pieces = split_outside_brackets(right, "+")
    for k, piece in enumerate(pieces):
        term = split_outside_brackets(piece, "-|")[0]
        found = re.fullmatch(r"\s*\(\s*1\s*\|([^|].*)\)\s*", term, re.S)
        if found and len(split_outside_brackets(found[1], "+*/")) == 1:
            rest = "+".join(pieces[:k]) + piece[len(term) :]
            rest = "+".join(filter(str.strip, [rest, *pieces[k + 1 :]])) or "1"
            labels = "^".join(split_outside_brackets(found[1].strip(), ":"))
            return outcome + tilde + rest, labels
    return text, None


def parse_instrumented(
    text: str, columns: Iterable[str], reserved: set[str], rows: int
) -> tuple[Formula, list[Term], list[Term]]:
    """``y ~ x + [d ~ z]`` as one formula; and its endogenous terms, and its instruments."""
    outcome, _, right = text.partition("~")
    pieces = [piece.strip() for piece in split_outside_brackets(right, "+")]
    marks = [re.fullmatch(r"\[([^~]*)~(.*)\](\s*-.*)?", piece, re.S) for piece in pieces]
    if sum(mark is not None for mark in marks) != 1:
        raise ValueError(
            "The formula needs one bracket of endogenous columns and their instruments, as in "
            "'y ~ x + [d ~ z1 + z2]'."
        )
    mark = next(filter(None, marks))
    others = [
        f"1{mark[3] or ''}" if each else piece for piece, each in zip(pieces, marks, strict=True)
    ]
    others.sort(key=lambda piece: piece != "1")  # so that a 0 still removes the intercept

    def parsed(side: str, taken: set[str]) -> Formula:
        return parse(f"{outcome} ~ {side}", columns, reserved | taken, rows)

    endogenous = parsed(mark[1], set()).terms
    instruments = parsed(mark[2], _names(endogenous))
    written = [] if instruments.dotted else instruments.terms
    controls = parsed(" + ".join(others), _bracketed(endogenous, written))
    if instruments.dotted:
        if controls.dotted:
            raise ValueError("'.' can stand for the controls or for the instruments, not for both.")
        instruments = parsed(mark[2], _names(endogenous) | _names(_alone(controls.terms)))
    terms = [*controls.terms, *endogenous, *instruments.terms]
    for term, count in Counter(map(frozenset, terms)).items():
        if count > 1:
            raise ValueError(
                f"{':'.join(source.text for source in term)} stands in two parts of the formula. "
                "Make it a control, an endogenous column or an instrument, and only one of them."
            )
    whole = replace(controls, terms=terms, dotted=controls.dotted | instruments.dotted)
    return whole, endogenous, instruments.terms


def _names(terms: Iterable[Term]) -> set[str]:
    return {name for term in terms for source in term for name in variables(source)}


def _alone(terms: Iterable[Term]) -> list[Term]:
    return [term for term in terms if len(term) == 1]


def _bracketed(endogenous: list[Term], instruments: list[Term]) -> set[str]:
    """The variables that are no controls: all in the bracket but one that only scales both sides.

    In ``[d:w ~ z:w]`` that is w, which is exogenous, and needs its main effect.
    """
    whole = [*endogenous, *instruments]
    return _names(whole) - (_names(endogenous) & _names(instruments) - _names(_alone(whole)))


def bracket_notes(
    formula: Formula, endogenous: list[Term], instruments: list[Term], columns: Iterable[str]
) -> list[str]:
    """Warnings about variables that may be on the wrong side of the bracket."""
    notes = _endogenous_controls(formula, endogenous, instruments)
    inside = {*endogenous, *instruments}
    # Variables that occur only in products among the instruments may well be meant as controls.
    shared = _names(endogenous) & set(columns)
    products = [term for term in instruments if shared.isdisjoint(_names([term]))]
    crossed = (_names(products) - _names(_alone(instruments))) & set(columns)
    crossed -= _names(term for term in formula.terms if term not in inside)
    if crossed and formula.dotted - _names(instruments):
        notes.append(
            f"'.' leaves out {listed(sorted(crossed))}, which the bracket holds. If that is a "
            f"control too, write '. + {quoted(min(crossed))}'."
        )
    return notes


def check_random_effects(formula: Formula, table: Table) -> None:
    """Refuse ``(x | subject)``, which patsy would take for Python's bitwise "or"."""

    def is_truth(node: ast.expr) -> bool:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
            return is_truth(node.left) and is_truth(node.right)
        name = name_of(node)
        dummy = name is not None and name in table and table.raw(name).dropna().isin([0, 1]).all()
        return dummy or is_boolean(node, table)

    for source in (s for term in formula.terms for s in term if "|" in s.text and not s.is_column):
        node = parsed_code(source.text)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr) and not is_truth(node):
            raise _random_effects(ast.unparse(node.right))


def _random_effects(group: str) -> ValueError:
    outer = group.partition("/")[0].strip()  # of nested labels, as in hospital/patient
    return ValueError(
        f"(... | {group}) is a random effect that this model does not have. A linear "
        "DebiasedLassoModel takes one random intercept, as in '+ (1 | subject)', and no random "
        f"slopes. For a fixed effect write 'y ~ x | {outer}', and for any dependence within it, "
        f"fit(cov_type='cluster', cov_kwds={{'groups': {outer!r}}}). Python's 'or' belongs inside "
        "I(...)."
    )


def _endogenous_controls(
    formula: Formula, endogenous: list[Term], instruments: list[Term]
) -> list[str]:
    """A warning if terms outside the bracket are made from an endogenous variable."""
    names = _names(_alone(endogenous))
    outside = (term for term in formula.terms if term not in endogenous + instruments)
    found = [
        ":".join(s.text for s in t)
        for t in outside
        if any(names & {*variables(s)} - {"np"} for s in t)
    ]
    note = (
        f"{listed(found)} is made from an endogenous variable, but is taken as exogenous. Move it "
        "into the bracket."
    )
    return [note] if found else []
