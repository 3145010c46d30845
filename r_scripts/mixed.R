# Mixed models by lme4, nlme and MASS::glmmPQL.
#
# Each fitting function takes `spec`, a list of:
#   columns          a named list of numeric vectors: the response, model-matrix columns, and groups as level numbers
#   levels           for each group, outermost first, the labels of its levels
#   response         the name of one column, or of successes and failures
#   fixed            list(intercept = TRUE or FALSE, columns = names)
#   random           a list of the same, each with its `group`
#   weights, offset  a vector, or NULL
#   family, link, reml
# It returns a list of beta, cov, covariances and effects (one for each random term), sigma, llf, converged, messages
# and the fitted object. Formulas are built from symbols, so no name is ever parsed.

#' Fit by lme4::lmer or lme4::glmer.
cmr_mixed_lme4 <- function(spec) {
  bars <- lapply(spec$random, function(term) call("(", call("|", cmr_mixed_sum(term), as.name(term$group))))
  gaussian <- spec$family == "gaussian"
  request <- if (gaussian) {
    bquote(lme4::lmer(.(cmr_mixed_formula(spec, bars)), data = frame, REML = .(spec$reml)))
  } else {
    bquote(lme4::glmer(.(cmr_mixed_formula(spec, bars)), data = frame, family = .(cmr_mixed_family(spec))))
  }
  if (!is.null(spec$weights)) request$weights <- quote(prior_weights)
  # The columns are complete and of full rank already, so lme4 is spared the time of checking.
  request$na.action <- quote(stats::na.pass)
  control <- list(check.rankX = "ignore", calc.derivs = TRUE)
  # From 1.1-38, lme4 skips the Hessian and the check of convergence of a large fit, and glmer's errors then shrink.
  control[intersect(c("check.conv.nobsmax", "check.conv.nparmax"), names(formals(lme4::lmerControl)))] <- Inf
  request$control <- as.call(c(if (gaussian) quote(lme4::lmerControl) else quote(lme4::glmerControl), control))
  run <- cmr_mixed_run(request, spec)
  fit <- run$fit
  sigma <- stats::sigma(fit)
  # lme4 sorts the terms by their number of levels.
  keys <- Map(c, names(fit@cnms), fit@cnms, USE.NAMES = FALSE)
  places <- match(lapply(spec$random, function(term) c(term$group, cmr_mixed_names(term))), keys)
  factors <- lme4::getME(fit, "Tlist")
  effects <- lapply(places, function(i) {
    spherical <- matrix(fit@u[(fit@Gp[i] + 1):fit@Gp[i + 1]], nrow(factors[[i]]))
    t(factors[[i]] %*% spherical)
  })
  cov <- if (!length(fit@beta)) numeric() else if (gaussian) sigma^2 * chol2inv(fit@pp$RX()) else stats::vcov(fit)
  checks <- fit@optinfo$conv
  list(
    beta = fit@beta, cov = as.vector(as.matrix(cov)), sigma = sigma, llf = as.numeric(stats::logLik(fit)),
    covariances = lapply(places, function(i) sigma^2 * tcrossprod(factors[[i]])), effects = effects,
    converged = checks$opt == 0 && !any(grepl("failed to converge|unable to evaluate", unlist(checks$lme4$messages))),
    messages = run$messages, object = fit
  )
}

#' Fit by nlme::lme, which has no offsets: one is taken from the response.
cmr_mixed_nlme <- function(spec) {
  fixed <- cmr_mixed_formula(spec[names(spec) != "offset"])
  if (!is.null(spec$offset)) fixed[[2]] <- call("I", call("-", fixed[[2]], quote(known_offset)))
  method <- if (spec$reml) "REML" else "ML"
  request <- bquote(nlme::lme(.(fixed), data = frame, random = .(cmr_mixed_structure(spec)), method = .(method)))
  if (!is.null(spec$weights)) request$weights <- quote(nlme::varFixed(~inverse_weights))
  run <- cmr_mixed_run(request, spec)
  c(cmr_mixed_lme_estimates(run$fit, spec), list(llf = run$fit$logLik, converged = TRUE, messages = run$messages))
}

#' Fit by MASS::glmmPQL, which stops at its last iteration without a word, so its iterations are counted.
cmr_mixed_pql <- function(spec, iterations = 50) {
  # glmmPQL keeps only the columns that it sees in a formula, and it does not look inside pdBlocked.
  fixed <- cmr_mixed_formula(spec)
  for (column in setdiff(unlist(lapply(spec$random, `[[`, "columns")), unlist(spec$fixed$columns))) {
    fixed[[3]] <- call("-", fixed[[3]], as.name(column))
  }
  request <- bquote(MASS::glmmPQL(
    .(fixed),
    random = .(cmr_mixed_structure(spec)), family = .(cmr_mixed_family(spec)), data = frame, niter = .(iterations)
  ))
  if (!is.null(spec$weights)) request$weights <- quote(prior_weights)
  run <- tryCatch(cmr_mixed_run(request, spec), error = function(fault) {
    # lme's default optimiser stops with an error where a variance goes to 0, which its other one does not.
    if (!startsWith(conditionMessage(fault), "nlminb")) stop(fault)
    request$control <- quote(nlme::lmeControl(opt = "optim"))
    cmr_mixed_run(request, spec)
  })
  progress <- run$messages %in% gettextf("iteration %d", seq_len(iterations), domain = "R-MASS")
  converged <- sum(progress) < iterations
  messages <- c(run$messages[!progress], if (!converged) paste("failed to converge in", iterations, "iterations"))
  c(cmr_mixed_lme_estimates(run$fit, spec), list(converged = converged, messages = messages))
}

# Evaluates the call beside its data, where update() and predict() will find them, and collects its messages.
cmr_mixed_run <- function(request, spec) {
  columns <- spec$columns
  for (group in names(spec$levels)) {
    columns[[group]] <- structure(columns[[group]], levels = as.character(spec$levels[[group]]), class = "factor")
  }
  if (!is.null(spec$weights)) columns[c("prior_weights", "inverse_weights")] <- list(spec$weights, 1 / spec$weights)
  columns$known_offset <- spec$offset
  home <- list2env(list(frame = list2DF(columns)), parent = asNamespace("stats"))
  messages <- character()
  fit <- withCallingHandlers(eval(request, home), message = function(condition) {
    messages <<- c(messages, trimws(conditionMessage(condition)))
    invokeRestart("muffleMessage")
  })
  list(fit = fit, messages = messages)
}

cmr_mixed_names <- function(part) {
  c(if (part$intercept) "(Intercept)", unlist(part$columns))
}

cmr_mixed_sum <- function(part, more = list()) {
  Reduce(function(a, b) call("+", a, b), c(lapply(part$columns, as.name), more), as.numeric(part$intercept))
}

# The offset comes last: glmmPQL drops the wrong term from a formula in which it does not.
cmr_mixed_formula <- function(spec, bars = list()) {
  response <- lapply(spec$response, as.name)
  left <- if (length(response) == 2) as.call(c(quote(cbind), response)) else response[[1]]
  call("~", left, cmr_mixed_sum(spec$fixed, c(bars, if (!is.null(spec$offset)) quote(offset(known_offset)))))
}

cmr_mixed_family <- function(spec) {
  as.call(list(call("::", quote(stats), as.name(spec$family)), link = spec$link))
}

cmr_mixed_terms_of <- function(spec, group) {
  which(vapply(spec$random, function(term) term$group == group, NA))
}

# nlme's `random`, as a call. Several terms of one group are independent blocks.
cmr_mixed_structure <- function(spec) {
  parts <- sapply(names(spec$levels), simplify = FALSE, function(group) {
    terms <- spec$random[cmr_mixed_terms_of(spec, group)]
    sides <- lapply(terms, function(term) call("~", cmr_mixed_sum(term)))
    if (length(terms) == 1) {
      sides[[1]]
    } else if (all(lengths(lapply(terms, cmr_mixed_names)) == 1)) {
      columns <- unlist(lapply(terms, `[[`, "columns"))
      merged <- list(intercept = length(columns) < length(terms), columns = columns)
      bquote(nlme::pdDiag(.(call("~", cmr_mixed_sum(merged)))))
    } else {
      bquote(nlme::pdBlocked(.(as.call(c(quote(list), sides)))))
    }
  })
  as.call(c(quote(list), parts))
}

cmr_mixed_lme_estimates <- function(fit, spec) {
  relative <- nlme::pdMatrix(fit$modelStruct$reStruct)
  covariances <- lapply(spec$random, function(term) {
    columns <- cmr_mixed_names(term)
    unname(fit$sigma^2 * relative[[term$group]][columns, columns, drop = FALSE])
  })
  effects <- lapply(spec$random, function(term) {
    modes <- fit$coefficients$random[[term$group]]
    unname(modes[order(as.integer(sub(".*/", "", rownames(modes)))), cmr_mixed_names(term), drop = FALSE])
  })
  list(
    beta = unname(fit$coefficients$fixed), cov = as.vector(fit$varFix), covariances = covariances, effects = effects,
    sigma = fit$sigma, object = fit
  )
}
