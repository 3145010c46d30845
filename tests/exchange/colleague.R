# Fits made and saved in plain R, on the packages' own example data, for test_importing.py.
quietly <- function(code) suppressMessages(suppressWarnings(code))
keep <- function(name, fit) saveRDS(fit, paste0(name, ".rds"))

marked_fits <- function() {
  library(marked)
  data(dipper, mstrata, package = "marked", envir = environment())
  dipper$mass <- seq_len(nrow(dipper)) %% 7
  fit <- function(data, model, change = identity, ..., options = list()) {
    processed <- do.call(process.data, c(list(data, model = model), options))
    formulas <- lapply(list(...), function(formula) list(formula = formula))
    crm(processed, change(make.design.data(processed)), model.parameters = formulas, hessian = model == "CJS")
  }
  plain <- crm(dipper, hessian = TRUE)
  keep("plain", plain)
  wrong <- plain
  wrong$results$beta$Phi[1] <- wrong$results$beta$Phi[1] + 0.05
  keep("wrong_coefficient", wrong)
  wrong <- plain
  wrong$results$reals$p$estimate <- 0.91
  keep("wrong_estimate", wrong)
  wrong <- plain
  wrong$results$neg2lnl <- 666.5
  keep("wrong_likelihood", wrong)

  added <- function(ddl) {
    ddl$Phi$flood <- as.numeric(ddl$Phi$time %in% 1982:1983)
    ddl$p$period <- cut(ddl$p$Time, c(-1, 1, 3, 9))
    ddl$p$fix[ddl$p$time == 1987 & is.na(ddl$p$fix)] <- 0.9
    ddl
  }
  options <- list(groups = "sex", begin.time = 1981)
  keep("added", fit(dipper, "CJS", added, Phi = ~ flood + sex + mass, p = ~period, options = options))
  processed <- process.data(dipper, groups = "sex", begin.time = 1981)
  bins <- list(Phi = list(age.bins = c(0, 0.5, 9)), p = list(time.bins = c(1981, 1984, 1987)))
  binned <- make.design.data(processed, bins)
  formulas <- list(Phi = list(formula = ~ age + sex), p = list(formula = ~time))
  keep("bins", crm(processed, binned, model.parameters = formulas))
  options <- list(time.intervals = c(1, 2, 1, 0.5, 1, 1))
  keep("hidden", fit(dipper[1:2], "hmmCJS", Phi = ~ Age + sex, p = ~ I(Age > 1), options = options))

  few <- mstrata[mstrata$freq > 0 & !grepl("AC", mstrata$ch), ][seq(1, 180, 5), ]
  closed <- function(ddl) {
    ddl$Psi$fix[ddl$Psi$stratum == "A" & ddl$Psi$tostratum == "C"] <- 0
    ddl$S$warm <- ddl$S$Time %% 2
    ddl
  }
  options <- list(strata.labels = c("A", "B", "C"))
  states <- fit(few, "hmmMSCJS", closed, S = ~stratum, Psi = ~ -1 + stratum:tostratum, options = options)
  keep("states", states)
  keep("unsaved", fit(few, "hmmMSCJS", closed, S = ~warm, Psi = ~tostratum, options = options))
  save(plain, states, dipper, file = "workspace.RData", compress = "xz")
  lost <- data.frame(ch = dipper$ch, freq = ifelse(dipper$ch == "0001100", -1, 1))
  keep("losses", fit(lost, "hmmCJS"))
  plain$model.parameters$Phi$formula <- ~ I(file.create("run"))
  keep("code", plain)
  plain$model <- "MSLD"
  keep("other", plain)
}

lme4_fits <- function() {
  library(lme4)
  sleep <- lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  herds <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, binomial)
  fits <- list(
    sleep = sleep, herds = herds,
    terms = lmer(log(Reaction) ~ splines::ns(Days, 2) + (scale(Days) || Subject), lme4::sleepstudy,
      weights = Days + 1, REML = FALSE
    ),
    nested = lmer(strength ~ batch + (1 | batch:cask), lme4::Pastes, contrasts = list(batch = "contr.sum")),
    crossed = lmer(diameter ~ (1 | sample) + (1 | plate), lme4::Penicillin),
    counts = glmer(incidence ~ period + offset(log(size)) + (1 | herd), lme4::cbpp, poisson)
  )
  for (name in names(fits)) {
    keep(name, fits[[name]])
    write.csv(coef(summary(fits[[name]])), paste0(name, ".csv"))
  }
  keep("quadrature", update(herds, nAGQ = 5))
  wrong <- sleep
  wrong@beta[2] <- wrong@beta[2] + 0.5
  keep("wrong_slope", wrong)
  wrong <- sleep
  wrong@theta[1] <- wrong@theta[1] * 1.2
  keep("wrong_variance", wrong)
  wrong <- herds
  wrong@optinfo$derivs$Hessian <- 1.5 * wrong@optinfo$derivs$Hessian
  keep("wrong_errors", wrong)
  herds@beta[2] <- herds@beta[2] + 0.2
  keep("wrong_odds", herds)
}

# The covariance structures that came with lme4 2.
lme4_structures <- function() {
  library(lme4)
  sleep <- transform(lme4::sleepstudy, part = cut(Days, 3, c("early", "middle", "late")))
  fits <- list(
    us = lmer(Reaction ~ Days + us(Days | Subject), sleep),
    diag = lmer(Reaction ~ Days + diag(Days | Subject), sleep),
    diag_factor = lmer(Reaction ~ Days + diag(0 + part | Subject), sleep),
    cs = lmer(Reaction ~ Days + cs(0 + part | Subject), sleep),
    equal = lmer(Reaction ~ Days + diag(0 + part | Subject, hom = TRUE), sleep)
  )
  options(lme4.doublevert.default = "diag_special")
  fits$bars <- lmer(Reaction ~ Days + (Days || Subject), sleep)
  for (name in names(fits)) {
    keep(name, fits[[name]])
    sds <- with(as.data.frame(VarCorr(fits[[name]])), sdcor[is.na(var2)])
    write.csv(data.frame(sd = sds, criterion = REMLcrit(fits[[name]])), paste0(name, ".csv"))
  }
}

# With no MARK to run, RMark makes each model, and it is given results in the form that RMark gives MARK's.
rmark_models <- function() {
  library(RMark)
  data(dipper, mstrata, Blackduck, package = "RMark", envir = environment())
  model <- function(name, data, ..., change = identity, parameters = list(), options = list()) {
    processed <- do.call(process.data, c(list(data), options))
    made <- make.mark.model(processed, change(make.design.data(processed, parameters)), list(...), accumulate = FALSE)
    writeLines(made$input, paste0(name, ".txt"))
    keep(paste0(name, "_made"), made)
  }
  model("dipper", dipper)
  dipper$mass <- seq_len(nrow(dipper)) %% 3
  binned <- function(ddl) {
    ddl$Phi$young <- cut(ddl$Phi$Age, c(-1, 0, 9))
    ddl
  }
  model("binned", dipper,
    Phi = list(formula = ~ young + mass:Time), p = list(formula = ~time, fixed = list(time = 1983, value = 0.8)),
    change = binned, options = list(groups = "sex", age.var = 1, initial.ages = c(0, 1), begin.time = 1981)
  )
  model("ages", dipper,
    Phi = list(formula = ~age), parameters = list(Phi = list(age.bins = c(0, 1, 9))), options = list(begin.time = 1981)
  )
  model("years", dipper, p = list(formula = ~time), options = list(begin.time = 1981))
  model("subtracted", mstrata[seq(1, 250, 4), ],
    parameters = list(Psi = list(subtract.stratum = c("B", "B", "A"))), options = list(model = "Multistrata")
  )
  model("ducks", Blackduck, S = list(formula = ~ Time + Weight, link = "cloglog"), options = list(model = "Known"))
  fates <- read.csv("fates.csv", colClasses = c("character", "numeric"))
  model("burnham", fates, S = list(formula = ~Time), options = list(model = "Burnham"))
}

rmark_results <- function() {
  for (name in sub("_beta.csv", "", list.files(pattern = "_beta.csv"))) {
    fit <- readRDS(paste0(name, "_made.rds"))
    fit$design.matrix <- fit$simplify$design.matrix
    fit$simplify$design.matrix <- fit$input <- NULL
    fit$results <- list(
      lnl = scan(paste0(name, "_lnl.csv")),
      npar = ncol(fit$design.matrix),
      beta = data.frame(estimate = scan(paste0(name, "_beta.csv")), se = NA_real_),
      real = data.frame(estimate = scan(paste0(name, "_real.csv")), row.names = rownames(fit$design.matrix))
    )
    keep(name, fit)
    fit$chat <- 4 # where adjust.chat puts it
    keep(paste0(name, "_overdispersed"), fit)
  }
  if (file.exists("ages.rds")) {
    fits <- lapply(c(ages = "ages", years = "years"), function(name) readRDS(paste0(name, "_overdispersed.rds")))
    keep("marklist", structure(c(fits, list(model.table = data.frame(model = names(fits)))), class = "marklist"))
  }
}

# POPAN, on the dippers. With intervals other than 1, marked's likelihood is wrong.
marked_js_fits <- function() {
  library(marked)
  data(dipper, package = "marked", envir = environment())
  fit <- function(data, ..., options = list(), change = identity) {
    processed <- do.call(process.data, c(list(data, model = "JS"), options))
    formulas <- lapply(list(...), function(formula) list(formula = formula))
    crm(processed, change(make.design.data(processed)), model.parameters = formulas, method = "nlminb")
  }
  keep("plain", fit(dipper["ch"]))
  flooded <- function(ddl) {
    ddl$Phi$flood <- as.numeric(ddl$Phi$time %in% 1982:1983)
    ddl
  }
  options <- list(groups = "sex", begin.time = 1981)
  sexes <- fit(dipper, Phi = ~ flood + sex, pent = ~Time, N = ~sex, options = options, change = flooded)
  keep("sexes", sexes)
  sexes$results$reals$N$estimate[2] <- 9
  keep("wrong_number", sexes)
  keep("intervals", fit(dipper["ch"], options = list(time.intervals = c(1, 2, 1, 0.5, 1, 1))))
  fixed <- function(ddl) {
    ddl$p$fix <- ifelse(ddl$p$time == 3, 0.9, NA)
    ddl
  }
  keep("fixed", fit(dipper["ch"], change = fixed))
  keep("aged", fit(dipper["ch"], Phi = ~Age))
}

# Models of abundance as a user of RMark would write them, among them the data types that no export uses.
rmark_abundance_models <- function() {
  library(RMark)
  model <- function(name, file, type, ..., options = list()) {
    data <- read.csv(file, colClasses = c(ch = "character"), stringsAsFactors = TRUE)
    processed <- do.call(process.data, c(list(data, model = type), options))
    made <- make.mark.model(processed, make.design.data(processed), list(...), accumulate = FALSE)
    writeLines(made$input, paste0(name, ".txt"))
    keep(paste0(name, "_made"), made)
  }
  classes <- list(formula = ~mixture)
  model("trend", "voles.csv", "Closed", p = list(formula = ~Time, share = TRUE))
  model("HetClosed", "voles.csv", "HetClosed", p = classes, f0 = list(formula = ~group), options = list(groups = "sex"))
  model("HugHet", "voles.csv", "HugHet", p = classes)
  sessions <- list(time.intervals = c(0, 0, 1, 0, 0, 0, 2, 0, 0))
  gamma <- list(formula = ~GammaPrime, share = TRUE)
  model("RDHet", "turtles.csv", "RDHet", p = classes, GammaDoublePrime = gamma, options = sessions)
  known <- list(formula = ~1, fixed = 0.2)
  model("RDHHet", "turtles.csv", "RDHHet", p = classes, GammaPrime = known, options = sessions)
  model("losses", "salmon.csv", "Pradrec")
  entry <- list(formula = ~1, link = "logit", fixed = list(time = 2:5, value = 0))
  model("logit_entry", "salmon.csv", "POPAN", pent = entry)
}

invisible(quietly(match.fun(commandArgs(TRUE))()))
