# Watch which files the user's code sources and reads, for the key of its results.
#
# A sourced file is copied when it is first read, and is read from the copy ever after. Workers
# get those copies, so an edit during a run cannot mix two versions.

unwatched_file <- file

watched <- new.env()
watched$copies <- list()  # the path of each sourced file's copy, by the path of the file
watched$folders <- character()  # where to look for a file that is not in the working folder
watched$is_loading <- FALSE
watched$read <- new.env()  # since the last report
watched$written <- new.env()

is_path <- function(path) {
  is.character(path) && length(path) == 1 && !is.na(path) && nzchar(path) &&
    nchar(path, "bytes") < 4096 && !grepl("://", path, fixed = TRUE, useBytes = TRUE)
}

absolute <- function(path, folder = getwd()) {
  path <- path.expand(path)
  if (startsWith(path, "/")) path else file.path(folder, path)
}

is_file <- function(path) file.exists(path) & !dir.exists(path)

# Returns the path that source() should use.
on_source <- function(path) {
  if (!is_path(path)) return(path)
  candidates <- absolute(path, c(getwd(), watched$folders))
  found <- c(intersect(candidates, names(watched$copies)), candidates[is_file(candidates)])
  if (!length(found)) return(path)
  path <- found[1]
  if (watched$is_loading && is.null(watched$copies[[path]]) && !startsWith(path, tempdir())) {
    copy <- tempfile(fileext = ".R")
    if (file.copy(path, copy, copy.mode = FALSE)) watched$copies[[path]] <- copy
  }
  path
}

# Returns the path that a connection should open.
on_open <- function(path, mode) {
  if (!is_path(path)) return(path)
  whole <- absolute(path)
  if (any(startsWith(mode, c("w", "a")))) {
    watched$written[[whole]] <- TRUE
  } else if (!is.null(watched$copies[[whole]])) {
    return(watched$copies[[whole]])
  } else if (is.null(watched$read[[whole]])) {
    watched$read[[whole]] <- as.double(file.mtime(whole))
  }
  path
}

is_not_users <- function(paths) {
  packages <- vapply(setdiff(loadedNamespaces(), "base"), getNamespaceInfo, "", "path")
  packages <- c(packages, list.dirs(.libPaths(), recursive = FALSE))
  # One that pkgload::load_all has loaded from its source is the user's, and has no such file.
  packages <- packages[file.exists(file.path(packages, "Meta", "package.rds"))]
  system <- c(R.home(), tempdir(), "/proc", "/sys", "/etc", "/usr/share")
  folders <- paste0(c(packages, system), "/")
  vapply(paths, function(path) any(startsWith(path, folders)), NA, USE.NAMES = FALSE)
}

# Returns the user's files that were read since the last call. Output, such as a log, is left out.
files_read <- function() {
  times <- as.list(watched$read, all.names = TRUE, sorted = TRUE)
  if (!length(times)) return(character())
  watched$read <- new.env()
  paths <- names(times)
  # A connection that is made without a mode shows only afterwards that it was written to.
  is_unchanged <- mapply(identical, as.double(file.mtime(paths)), times)
  # A file that is missing counts, so that supplying it recomputes the replicates that failed.
  paths <- paths[is_unchanged & !dir.exists(paths) & !endsWith(paths, ".log")]
  paths <- setdiff(paths, names(watched$written))
  if (length(paths)) paths <- paths[!is_not_users(paths)]
  text_of(paths)
}

# Put a statement at the start of a function of base, where every package will meet it too.
prepend <- function(name, statement) {
  changed <- get(name, baseenv())
  body(changed) <- call("{", statement, body(changed))
  unlockBinding(name, baseenv())
  assign(name, changed, baseenv())
  lockBinding(name, baseenv())
}

watch_files <- function() {
  prepend("source", bquote(if (!missing(file)) file <- .(on_source)(file)))
  prepend("sys.source", bquote(if (!isNamespace(envir)) file <- .(on_source)(file)))
  for (name in c("file", "gzfile", "bzfile", "xzfile", "unz")) {
    prepend(name, bquote(description <- .(on_open)(description, open)))
  }
  # Readers in compiled code, such as haven's and readr's, open no connection but do call this.
  prepend("normalizePath", bquote(.(on_open)(path, "r")))
}
