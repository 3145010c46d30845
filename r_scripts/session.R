# Runs the other scripts' functions on behalf of Python, and leaves the user's R session as it was.

cmr_factory_options <- list(
  contrasts = c(unordered = "contr.treatment", ordered = "contr.poly"), OutDec = ".", digits = 7, scipen = 0,
  na.action = "na.omit", warn = 0, error = NULL, expressions = 5000, width = 80, useFancyQuotes = FALSE,
  keep.source = FALSE, warnPartialMatchArgs = FALSE, warnPartialMatchAttr = FALSE, warnPartialMatchDollar = FALSE,
  check.bounds = FALSE, matprod = "default", lmerControl = NULL, glmerControl = NULL
)

#' Evaluate `code`, then put back the options, search path, global variables, random seed and locale.
#'
#' While it runs, the options that can change a result have R's factory values, text is UTF-8, and the random
#' numbers are R's default ones from a fixed seed.
cmr_isolated <- function(code) {
  before <- cmr_session_state()
  on.exit(suspendInterrupts(cmr_restore_session(before)))
  options(cmr_factory_options)
  for (locale in c("C.UTF-8", "en_US.UTF-8", ".UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
  set.seed(1, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
  code
}

cmr_session_state <- function() {
  global <- globalenv()
  variables <- names(global)
  active <- vapply(variables, bindingIsActive, NA, global)
  list(
    variables = variables, values = mget(variables[!active], global), options = as.list(.Options), search = search(),
    namespaces = length(loadedNamespaces()), locale = Sys.getlocale("LC_CTYPE"), sinks = sink.number(),
    generator = if (!".Random.seed" %in% variables) RNGkind()
  )
}

cmr_restore_session <- function(before) {
  while (sink.number() > before$sinks) sink()
  for (name in search()[!search() %in% before$search]) detach(name, character.only = TRUE, force = TRUE)
  if (Sys.getlocale("LC_CTYPE") != before$locale) Sys.setlocale("LC_CTYPE", before$locale)
  if (!is.null(before$generator)) suppressWarnings(do.call(RNGkind, as.list(before$generator)))
  cmr_restore_variables(before)
  cmr_restore_options(before)
}

cmr_restore_variables <- function(before) {
  global <- globalenv()
  rm(list = names(global)[!names(global) %in% before$variables], envir = global)
  for (name in names(before$values)) {
    if (is.null(global[[name]]) || !identical(global[[name]], before$values[[name]])) {
      if (!(exists(name, global, inherits = FALSE) && bindingIsLocked(name, global))) {
        assign(name, before$values[[name]], global)
      }
    }
  }
}

cmr_restore_options <- function(before) {
  now <- as.list(.Options)
  kept <- before$options
  added <- names(now)[!names(now) %in% names(kept)]
  # A package sets its defaults only once, as it loads, and would not work without them.
  if (length(loadedNamespaces()) > before$namespaces) added <- intersect(added, names(cmr_factory_options))
  changed <- !mapply(identical, kept, now[names(kept)], USE.NAMES = FALSE)
  options(c(kept[changed], `names<-`(vector("list", length(added)), added)))
}

#' Source every script of `folder` into `scripts`, the environment that holds this function.
#'
#' A script that fails is recorded in `scripts$cmr_faults`, and the others still work.
cmr_load_scripts <- function(folder, scripts) {
  for (package in c("methods", "utils", "stats")) {
    exports <- getNamespaceExports(package)
    importIntoEnv(parent.env(scripts), exports, asNamespace(package), exports)
  }
  scripts$cmr_faults <- character()
  cmr_isolated(suppressWarnings(for (file in setdiff(list.files(folder, "[.]R$"), "session.R")) {
    tryCatch(
      eval(parse(file.path(folder, file), encoding = "UTF-8", keep.source = FALSE), scripts),
      error = function(e) scripts$cmr_faults <- c(scripts$cmr_faults, paste0(file, ": ", conditionMessage(e)))
    )
  }))
}

#' Call a function of the scripts by its name.
#'
#' @param request A list of `name` and `arguments`, itself a list.
#' @return A list of `status` ("ok", "error" or "interrupt"), `value` (for an error, its message) and `warnings`.
cmr_call <- function(request) {
  warnings <- character()
  record <- function(condition) {
    if (length(warnings) < 50) warnings <<- union(warnings, conditionMessage(condition))
    tryInvokeRestart("muffleWarning")
  }
  outcome <- tryCatch(
    cmr_isolated(withCallingHandlers(list(status = "ok", value = cmr_dispatch(request)), warning = record)),
    error = function(e) list(status = "error", value = paste(conditionMessage(e), collapse = "\n")),
    interrupt = function(e) list(status = "interrupt", value = NULL)
  )
  c(outcome, list(warnings = warnings))
}

cmr_dispatch <- function(request) {
  scripts <- environment(cmr_dispatch)
  if (!exists(request$name, scripts, mode = "function", inherits = FALSE)) {
    stop(paste(c(paste("no script defines", request$name), scripts$cmr_faults), collapse = "; "))
  }
  # The call holds names and not values, so that match.call() and error messages never deparse the data.
  symbols <- sprintf("argument_%d", seq_along(request$arguments))
  frame <- list2env(`names<-`(request$arguments, symbols), parent = scripts)
  eval(as.call(c(as.name(request$name), `names<-`(lapply(symbols, as.name), names(request$arguments)))), frame)
}

#' The value of some R code, given a named list of variables.
cmr_evaluate <- function(code, variables) {
  frame <- list2env(variables, parent = environment(cmr_evaluate))
  eval(parse(text = code, encoding = "UTF-8", keep.source = FALSE), frame)
}

#' Load a package without attaching it: a list of `installed`, and either `version` or the `fault` that stopped it.
cmr_load_package <- function(package) {
  tryCatch(
    list(installed = TRUE, version = unname(getNamespaceVersion(loadNamespace(package)))),
    error = function(e) list(installed = nzchar(system.file(package = package)), fault = conditionMessage(e))
  )
}

#' How the authors of a package, or of R for "base", ask to be cited.
cmr_citation <- function(package) {
  text <- format(utils::citation(package)[1], style = "text")
  gsub("[[:space:]]+", " ", paste(text, collapse = " "))
}

#' The folders in which this session finds packages, for a child R that must find the same ones.
cmr_library_paths <- function() {
  .libPaths()
}

#' The folder in which a package is installed.
cmr_package_folder <- function(package) {
  system.file(package = package)
}
