# Answers Python's calls where R is not embedded: Rscript serve.R <folder of the scripts> <folder of the messages>
base::local(envir = base::new.env(parent = base::baseenv()), {
  folders <- commandArgs(trailingOnly = TRUE)
  scripts <- new.env(parent = new.env(parent = baseenv()))
  eval(parse(file.path(folders[1], "session.R"), encoding = "UTF-8", keep.source = FALSE), scripts)
  scripts$cmr_load_scripts(folders[1], scripts)
  scripts$cmr_serve(folders[2])
})
