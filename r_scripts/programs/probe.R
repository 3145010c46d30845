# Reports what Python must know of an R before it relies on it. Each line is a key, and a value's bytes in hexadecimal,
# which no code page or locale can change. A user's profile has run, so nothing is looked up in the global environment.
base::local(envir = base::new.env(parent = base::baseenv()), {
  is_windows <- .Platform$OS.type == "windows"
  report <- function(key, values) {
    for (value in if (is_windows) enc2utf8(values) else values) {
      writeLines(c("", paste0("pywrap_cmr ", key, " ", paste(charToRaw(value), collapse = ""))))
    }
  }
  report("home", R.home())
  report("library", .libPaths())
  report("workspace", if (file.exists(".RData")) ".RData" else character())
  # Or else one variable that is not valid in the locale would stop Sys.getenv().
  if (!is_windows) invisible(Sys.setlocale("LC_CTYPE", "C"))
  variables <- Sys.getenv()
  report("variable", paste0(names(variables), "=", variables))
  report("version", as.character(getRversion()))
})
