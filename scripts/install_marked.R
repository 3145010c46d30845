# Install marked from R's configured mirror. With --check, only find out, within seconds, whether the mirror has it.

if ("@CRAN@" %in% getOption("repos")) chooseCRANmirror(ind = 1, local.only = TRUE)

if ("--check" %in% commandArgs(TRUE)) {
  # In a child, because R's own timeout applies afresh to each of the several index files that it tries.
  job <- parallel::mcparallel(suppressWarnings("marked" %in% rownames(available.packages())), silent = TRUE)
  answer <- parallel::mccollect(job, wait = FALSE, timeout = 8)
  if (is.null(answer)) tools::pskill(job$pid, tools::SIGKILL)
  quit(status = !isTRUE(answer[[1]]))
}

folder <- .libPaths()[1]
if (file.access(folder, mode = 2) != 0) {
  folder <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1]
  dir.create(folder, showWarnings = FALSE, recursive = TRUE)
  .libPaths(c(folder, .libPaths()))
}
install.packages("marked", lib = folder, quiet = TRUE, Ncpus = 2)
quit(status = !requireNamespace("marked", quietly = TRUE))
