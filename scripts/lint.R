# Run lintr on every R file of the project, and fail if it finds anything.

folders <- setdiff(list.dirs(full.names = FALSE, recursive = FALSE), c("build", "dist", "site"))
files <- list.files(folders[!startsWith(folders, ".")], "[.]R$", recursive = TRUE, full.names = TRUE)
lints <- unlist(lapply(c(list.files(pattern = "[.]R$"), files), lintr::lint), recursive = FALSE)
for (lint in lints) print(lint)
cat("lintr found", length(lints), "problems\n")
quit(status = length(lints) > 0)
