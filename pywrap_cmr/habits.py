"""What users of RMark and marked type from habit, and what it is here. `spelling` turns these into errors."""

KEYWORDS: dict[str, tuple[str, ...]] = {
    "chat": ("c_hat",),
    "fixed": ("fix",),
    "timeintervals": ("intervals",),
    "begintime": ("begin_time",),
    "nocc": ("n_occasions",),
    "stratalabels": ("states",),
    "strata": ("states",),
    "subtractstratum": ("reference",),
    "modelparameters": ("model_parameters",),
    "ch": ("history",),
    "initial": ("starts",),
    "method": ("engine",),
    "nsim": ("n", "draws"),
    **dict.fromkeys(["agevar", "initialages"], ("initial_age",)),
    **dict.fromkeys(["group", "groupdf"], ("groups", "by")),
    **dict.fromkeys(["ddl", "designparameters"], ("ddl",)),
    **dict.fromkeys(["agebins", "timebins", "cohortbins"], ("bins",)),
    **dict.fromkeys(["iter", "niter"], ("draws",)),
    **dict.fromkeys(["burnin", "nburnin"], ("warmup",)),
    **dict.fromkeys(["threads", "cpus", "parallel"], ("n_jobs",)),
    **dict.fromkeys(["output", "silent", "brief", "invisible", "delete", "hessian", "adjust"], ("unneeded",)),
}
"""By a keyword in lower case and with no underscores: ours, or keys of `BELONGS`, the likeliest first."""

_OF_THE_DATA = ("intervals", "begin_time", "n_occasions", "initial_age", "groups", "layout", "history", "freq")
BELONGS: dict[str, str] = {
    **{
        name: f"{name}= is an option of the data: give it to read(), or in data_options= of simulate_study()"
        for name in _OF_THE_DATA
    },
    "states": "states= is an option of the data: give it to read()",
    "c_hat": "c_hat= belongs to compare() and fit_all(); for one fit, use fit.with_c_hat()",
    "fix": 'fix= belongs to a parameter, as in p=cmr.Param("~ time", fix={"time": 3, "value": 0})',
    "link": 'link= belongs to a parameter, as in p=cmr.Param("~ time", link="sin")',
    "reference": "reference= is an option of the model, as in cmr.Multistate(data, reference=...)",
    "engine": "engine= belongs to model.fit()",
    "starts": "starts= belongs to model.fit()",
    "model": "The family is a class, as in cmr.Multistate(data)",
    "model_parameters": 'Give each formula as a keyword, as in cmr.CJS(data, phi="~ sex", p="~ time")',
    "ddl": "Design covariates and fixed cells go in cmr.Param(covariates=..., fix=...); model.design_data() shows them",
    "bins": 'Bins are written in the formula, as in "~ cut(Age, c(-1, 0, Inf))" or "~ I(Age > 0)"',
    "share": "Leave out c or GammaPrime, and it shares the formula of p or GammaDoublePrime",
    "unneeded": "Leave it out: a fit prints nothing, writes no file, and always has its standard errors and K",
}
"""Where a keyword belongs, for a function that does not take it."""

OF_THE_PACKAGE: dict[str, str] = {
    **dict.fromkeys(["mark", "crm", "make_mark_model"], 'state a model and fit it: cmr.CJS(data, phi="~ sex").fit()'),
    **dict.fromkeys(["convert_inp", "import_chdata"], "use cmr.read(path)"),
    "process_data": "give groups=, intervals= and begin_time= to cmr.read or cmr.CaptureData",
    "make_design_data": 'a model makes its own, and model.design_data("phi") shows them',
    **dict.fromkeys(["add_design_data", "merge_design_covariates"], "use cmr.Param(formula, covariates=frame)"),
    **dict.fromkeys(["mark_wrapper", "crm_wrapper", "create_model_list"], "use cmr.fit_all(model, phi=[...])"),
    **dict.fromkeys(["collect_models", "model_table"], "use cmr.compare(fits)"),
    "model_average": 'use models.average("phi"), on the result of cmr.compare or cmr.fit_all',
    "adjust_chat": "use cmr.compare(models, c_hat=...), or fit.with_c_hat()",
    "covariate_predictions": 'use fit.predict("phi", newdata), or models.average("phi", newdata)',
    "get_real": 'use fit.estimates("phi")',
    "release_gof": "use cmr.goodness_of_fit(data)",
    "var_components": "use cmr.variance_components",
    "deltamethod_special": "use fit.derive(function)",
    "export_MARK": 'use data.to_inp(path), or fit.to_r(folder, package="RMark")',
    **{
        theirs: f"use cmr.{ours}"
        for ours, names in {
            "Multistate": ["Multistrata"],
            "KnownFate": ["Known"],
            "LiveDead": ["Burnham", "Recovery"],
            "NestSurvival": ["Nest"],
            "RobustDesign": ["Robust", "RDHuggins"],
            "Pradel": ["Pradrec", "Pradlambda", "Pradsen"],
            "MultistateLiveDead": ["MSLiveDead"],
        }.items()
        for theirs in names
    },
}

_OF_RESULTS = "estimates predict summary coef params bse derive plot report save to_r validate aic aicc k neg2loglik"
OF_A_MODEL: dict[str, str] = {
    **{name: f"it is not fitted. Write fit = model.fit(), and then use fit.{name}" for name in _OF_RESULTS.split()},
    "results": "it is not fitted. Write fit = model.fit(), and then use fit.summary()",
    **dict.fromkeys(["ddl", "design_matrix", "pims"], 'use model.design_data("phi")'),
}
OF_A_FIT: dict[str, str] = {
    "results": 'use fit.estimates("phi"), fit.coef or fit.summary()',
    **dict.fromkeys(["real", "reals", "derived"], 'use fit.estimates("phi"), with the name of what you want'),
    **dict.fromkeys(["ddl", "design_data", "design_matrix", "pims"], 'use fit.model.design_data("phi")'),
    "fit": "it is fitted already. To fit its model again, use fit.model.fit()",
    **{
        theirs: f"use fit.{ours}"
        for theirs, ours in {
            "beta": "coef",
            "beta_vcv": "cov_params()",
            "lnl": "neg2loglik",
            "neg2lnl": "neg2loglik",
            "npar": "k",
            "chat": "c_hat",
            **{name: name for name in ("aic", "aicc", "qaicc")},
        }.items()
    },
}
OF_A_COMPARISON: dict[str, str] = {
    **dict.fromkeys(["model_table", "summary"], "use models.table"),
    **dict.fromkeys(["estimates", "predict", "model_average"], 'use models.average("phi"), or one fit, as models.best'),
    **dict.fromkeys(["adjust_chat", "with_c_hat"], "use cmr.compare(models, c_hat=...)"),
    "chat": "use models.c_hat",
}
OF_A_VARIABLE: dict[str, str] = {
    "group": "RMark's group is every combination of the groups: write their names, as in sex:site.",
    **dict.fromkeys(["index", "par.index", "model.index"], "Cells are named by their variables, and not by number."),
    **dict.fromkeys(["occ", "Occ"], "RMark's occ is occasion here, where a recapture has its own number."),
    "GammaPrime": "To tell it from GammaDoublePrime in a shared formula, write away.",
}
"""For a formula's or a fixed cell's variable that the model does not have."""
