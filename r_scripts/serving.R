# Answers Python's calls from a process of its own. pywrap_cmr/rbridge/rscript.py is the other side.

#' Until Python closes the standard input, answer one call for each line on it.
#'
#' @param messages A folder. Its file "request" is a serialised list of the `request` for `cmr_call`, the `folder` to
#'   work in, and the keys of kept objects that are `retired`. The outcome goes to its file "reply".
cmr_serve <- function(messages) {
  input <- file("stdin", "r")
  store <- list2env(list(objects = new.env(), count = 0))
  while (length(readLines(input, 1)) > 0) {
    asked <- readRDS(file.path(messages, "request"))
    rm(list = intersect(asked$retired, names(store$objects)), envir = store$objects)
    saveRDS(cmr_answer(asked, store), file.path(messages, "partial"), version = 2, compress = FALSE)
    flush(stdout())
    # Python reads the reply as soon as it is there.
    file.rename(file.path(messages, "partial"), file.path(messages, "reply"))
  }
  # Python has gone without clearing up. After an error here, it still needs the folder, for R's last words.
  unlink(messages, recursive = TRUE)
}

cmr_answer <- function(asked, store) {
  on.exit(setwd(tempdir())) # Windows cannot delete a folder that a process is in.
  tryCatch(
    {
      cmr_isolated(setwd(asked$folder))
      cmr_packed(cmr_call(cmr_unpacked(asked$request, store)), store)
    },
    error = function(e) list(status = "error", value = conditionMessage(e), warnings = character())
  )
}

# A value as vectors and lists alone. Whatever else it holds stays in the `store`, and a key takes its place.
cmr_packed <- function(value, store) {
  is_plain_list <- typeof(value) == "list" && (is.data.frame(value) || all(oldClass(value) %in% c("AsIs", "list")))
  if (!(is.null(value) || is.atomic(value) || is_plain_list)) {
    store$count <- store$count + 1
    key <- sprintf("%s-%.0f", basename(tempdir()), store$count)
    store$objects[[key]] <- value
    return(structure(list(key), class = "cmr_kept"))
  }
  described <- attributes(value)
  if (is_plain_list) value <- lapply(unclass(value), cmr_packed, store)
  attributes(value) <- described[names(described) %in% c("names", "dim", "class", "levels", "row.names")]
  value
}

cmr_unpacked <- function(value, store) {
  if (inherits(value, "cmr_kept")) {
    if (!value[[1]] %in% names(store$objects)) stop("the R object stayed in an R process that has since ended")
    return(store$objects[[value[[1]]]])
  }
  if (is.list(value) && !is.data.frame(value)) value[] <- lapply(value, cmr_unpacked, store)
  value
}
