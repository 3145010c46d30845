# Stands in for the user's profile in an embedded R. It runs that profile, and then leaves the folder, since R's next
# step on Windows is to restore the .RData there. Python returns to the folder once R has started.
base::local(envir = base::new.env(parent = base::baseenv()), {
  named <- Sys.getenv("PYWRAP_CMR_PROFILE")
  for (profile in utils::head(Filter(file.exists, if (nzchar(named)) named else c(".Rprofile", "~/.Rprofile")), 1)) {
    source(profile)
  }
  setwd(tempdir())
})
