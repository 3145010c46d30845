"""`from_r`: finding the fit in a file, and the reader for its package."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from pywrap_cmr.errors import CMRError, DataError, EngineError, FormulaError, ModelError, ModelWarning, warn
from pywrap_cmr.exchange.importing import lme4, marked, rmark
from pywrap_cmr.exchange.importing.comparisons import ImportedComparison, comparable_sets, warn_of
from pywrap_cmr.exchange.importing.fits import ImportedFit, ImportedMixedFit, quietly
from pywrap_cmr.exchange.importing.r_values import classes, entries
from pywrap_cmr.exchange.importing.theirs import Untranslatable
from pywrap_cmr.files import remember_input
from pywrap_cmr.r_format.serialized import DAMAGE, RValue, read_objects
from pywrap_cmr.spelling import checks_keywords

_READERS: dict[str, Callable[[RValue], ImportedFit | ImportedMixedFit]] = {
    "crm": marked.imported,
    "mark": rmark.imported,
    **dict.fromkeys(["lmerMod", "lmerModLmerTest", "glmerMod", "nlmerMod"], lme4.imported),
}
_LISTS = ("marklist", "crmlist")
_MOST_NAMED = 20


@checks_keywords
def from_r(
    path: str | PathLike[str], *, name: str | None = None
) -> ImportedFit | ImportedMixedFit | ImportedComparison:
    """Read a fit that marked, RMark or lme4 made, or a list of them. It needs no R, and runs nothing in the file.

    Parameters
    ----------
    path
        An .rds or .RData file.
    name
        Which fit or list, where the file holds several: an object's name, or ``"results$Phi.dot.p.dot"`` for one in
        a list.

    Returns
    -------
    Fit or MixedFit
        With the colleague's estimates. It also has `data`, `reported` (their coefficients under their own names) and
        `notes`, and its ``validate()`` checks their result against our likelihood.
    Comparison
        For RMark's ``marklist`` or marked's ``crmlist``, with its c-hat and an `audit` of each model.

    Raises
    ------
    ModelError
        If the model cannot be translated, with the reason.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the name and the folder.")
    remember_input(path)
    with _refusing(path):
        saved = _chosen(read_objects(path.read_bytes(), path.name), name, path)
    if _is_list(saved):
        return _comparison(saved, path)
    fit = _fit(saved, path)
    for note in fit.notes:
        warn(note, ModelWarning)
    return fit


def _fit(saved: RValue, path: Path) -> ImportedFit | ImportedMixedFit:
    with _refusing(path):
        return _READERS[next(kind for kind in classes(saved) if kind in _READERS)](saved)


def _comparison(saved: RValue, path: Path) -> ImportedComparison:
    fits, failures = {}, {}
    with quietly():
        for name, item in entries(saved).items():
            try:
                if _is_fit(item) and isinstance(fit := _fit(item, path), ImportedFit):
                    fits[name] = fit
                elif name != "model.table":
                    failures[name] = "the list does not hold this fit itself, as where it was saved with external=TRUE"
            except CMRError as error:
                failures[name] = str(error)
        if not fits:
            raise ModelError(f"No model of the list in {path.name} can be read. {next(iter(failures.values()), '')}")
        most = max(comparable_sets(fits), key=len)
        unlike = f"its data or its kind of likelihood are not those of {next(iter(most))}; read it alone with name="
        failures |= {name: ". ".join([unlike, *fit.cautions]) for name, fit in fits.items() if name not in most}
        comparison = ImportedComparison.of(most, failures)
    warn_of([comparison], failures)
    return comparison


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except Untranslatable as error:
        raise ModelError(f"The fit in {path.name} cannot be translated, because of {error}.") from None
    except (EngineError, FormulaError, ModelError) as error:
        raise ModelError(f"The fit in {path.name} cannot be translated or checked: {error}") from error
    except CMRError:
        raise
    except DAMAGE as error:
        raise DataError(
            f"{path.name} is not a readable fit from R ({error}). In R, save it again with saveRDS(fit, file)."
        ) from error


def _is_fit(value: Any) -> bool:
    return isinstance(value, RValue) and value.kind != "character" and bool(set(classes(value)) & set(_READERS))


def _is_list(value: Any) -> bool:
    return isinstance(value, RValue) and value.kind == "list" and bool(set(classes(value)) & set(_LISTS))


def _chosen(objects: dict[str, Any], name: str | None, path: Path) -> RValue:
    fits = {key: value for key, value in objects.items() if _is_fit(value)}
    for key, value in objects.items():
        if key not in fits and isinstance(value, RValue) and value.kind == "list":
            fits |= {f"{key}${inner}".lstrip("$"): item for inner, item in entries(value).items() if _is_fit(item)}
    if not fits:
        kinds = sorted({(classes(value) or [getattr(value, "kind", "NULL")])[0] for value in objects.values()})
        raise DataError(
            f"{path.name} holds no fit by marked, RMark or lme4, only {', '.join(kinds) or 'nothing'}. "
            "For a data frame, use cmr.read."
        )
    lists = {key: value for key, value in objects.items() if _is_list(value)}
    if name is None and 1 in (len(fits), len(lists)):
        name = next(iter(fits if len(fits) == 1 else lists))
    fits = lists | fits
    if name not in fits:
        if list(fits) == [""]:
            raise DataError(f"{path.name} holds one fit, which has no name. Leave out name=.")
        names, absent = list(map(repr, filter(None, fits))), "" if name is None else f", and not {name!r}"
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        raise DataError(
            f"{path.name} holds the fits {', '.join(names[:_MOST_NAMED])}{more}{absent}. Choose one with name=."
        )
    chosen: RValue = fits[name or ""]
    return chosen
