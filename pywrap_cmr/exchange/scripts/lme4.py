"""A script for lme4."""

from pywrap_cmr.errors import EngineError
from pywrap_cmr.exchange.scripts.folder import Folder, as_factor, factor_levels
from pywrap_cmr.exchange.scripts.r_text import Names, call, comment, predictors, right_side, widened_coefficients
from pywrap_cmr.formula import MatrixSpec
from pywrap_cmr.formula.language.labels import quoted
from pywrap_cmr.formula.language.parser import parse
from pywrap_cmr.formula.language.syntax import Name, Node, deparse, renamed
from pywrap_cmr.mixed import MixedFit

_FIXED_EFFECTS = "data.frame(estimate = fixef(fit), se = sqrt(diag(as.matrix(vcov(fit)))))"


def script(fit: MixedFit, folder: Folder) -> list[str]:
    if not fit.has_likelihood:
        raise EngineError("a glmmPQL fit has no likelihood for a script to check; fit with lme4 or python to export it")
    model, design, names = fit.model, fit.model.design, Names()
    frame = model.frame[design.used]
    columns = {name: names.add(name) for name in frame.columns}
    lines = folder.add_table("data.csv", "rows", frame, columns)
    lines = [*map(comment, design.notes), *lines]
    grouping = {name for term in design.terms for name in term.grouping.keys}
    in_terms = {
        name for spec in (design.spec, *(t.spec for t in design.terms)) for name in spec.formula.fixed_variables
    }
    for name in frame.columns:
        if name in in_terms or name not in grouping:
            lines += as_factor(f"rows${columns[name]}", frame[name])

    def side(spec: MatrixSpec) -> str:
        nodes: dict[int, Node] = {}
        for part in predictors(spec):
            nodes[part.position] = node = renamed(part.expression, columns)
            needs_options = part.ordered or (part.levels is not None and len(part.levels) < 2)
            if part.variable and not needs_options and part.levels == factor_levels(frame[part.variable]):
                nodes[part.position] = Name(columns[part.variable])
            elif "|" in (text := deparse(node, exact=True)):
                # lme4 takes any bar for a random term.
                nodes[part.position] = Name(column := names.add(part.label))
                lines.append(f"rows${column} <- with(rows, {text})")
        return right_side(spec, nodes)

    # lme4 overlooks a "- 1" that follows only random terms, so the fixed terms come first.
    terms = [side(design.spec)]
    terms += [f"({side(t.spec)} | {':'.join(columns[key] for key in t.grouping.keys.columns)})" for t in design.terms]
    response = parse(model.formula)[0]
    assert response is not None
    formula = f"{deparse(renamed(response, columns), exact=True)} ~ {' + '.join(terms)}"
    return [
        "library(lme4)",
        "",
        *lines,
        "",
        f"fit <- {_fitting(fit, formula, columns)}",
        *(["print(summary(fit))"] if fit.c_hat == 1 else ["print(fit)", *widened_coefficients(_FIXED_EFFECTS)]),
        "neg2loglik <- -2 * as.numeric(logLik(fit))",
    ]


def _fitting(fit: MixedFit, formula: str, columns: dict[str, str]) -> str:
    model = fit.model
    options = [formula, "data = rows"]
    options += [
        f"{key} = {columns[name]}" for key, name in (("weights", model.weights), ("offset", model.offset)) if name
    ]
    if model.design.family.is_gaussian:
        return call("lmer", [*options, f"REML = {str(fit.reml).upper()}"])
    options.append(f"family = {model.family}(link = {quoted(model.link)})")
    control = ["calc.derivs = TRUE"]  # Otherwise, from lme4 1.1-38, a large fit's standard errors are too small.
    if fit.engine != "lme4":
        # At its default tolerance, glmer's Laplace approximation can be out in the second decimal.
        control += ['optimizer = "bobyqa"', "tolPwrss = 1e-12"]
    return call("glmer", [*options, f"control = glmerControl({', '.join(control)})"])
