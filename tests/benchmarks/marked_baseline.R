# Time marked, called directly, from data in memory to estimates with standard errors.
#
# Usage: Rscript marked_baseline.R DATA.csv default|tmb NAME=FORMULA...
# It runs in a scratch folder, where marked keeps its compiled templates, and prints seconds and -2 log L.
suppressMessages(library(marked))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], colClasses = c(ch = "character"), stringsAsFactors = TRUE)
use_tmb <- arguments[2] == "tmb"
given <- arguments[-(1:2)]
formulas <- lapply(sub("^[^=]*=", "", given), function(text) list(formula = as.formula(text)))
names(formulas) <- sub("=.*", "", given)

states <- setdiff(sort(unique(unlist(strsplit(data$ch, "")))), "0")
several <- length(states) > 1
model <- if (!several) "CJS" else if (use_tmb) "MSCJS" else "hmmMSCJS"
if (use_tmb) {
  setup_tmb(if (several) "multistate_tmb" else "cjs_tmb")
}
seconds <- system.time({
  processed <- process.data(data, model = model, strata.labels = if (several) states)
  fit <- crm(processed, make.design.data(processed),
    model.parameters = formulas, hessian = TRUE, use.tmb = use_tmb, clean = FALSE
  )
})[["elapsed"]]
cat(sprintf("\nRESULT %.6f %.6f\n", seconds, fit$results$neg2lnl))
