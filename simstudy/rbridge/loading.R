# Run the user's file, and report all that decides what its functions compute.

load_file <- function(request) {
  # Scripts find their own folder by sys.frame(1)$ofile, which source() has at the top level.
  assign("ofile", request$path, sys.frame(1))
  set_locale(request$collation)
  profiles <- profile_files()
  watched$copies <- request$copies
  watched$folders <- c(dirname(request$path), request$working_folder)
  watched$is_loading <- TRUE
  on.exit(watched$is_loading <- FALSE)
  watch_files()
  prepend("set.seed", bquote(.(on_set_seed)(parent.frame())))

  set.seed(1)  # what the top level draws is then the same in every process
  failure <- run_top_level(request$path)
  if (!is.null(failure)) return(list(error = text_of(failure)))
  remember_generator()
  files <- files_read()

  found <- scan_sources()
  # Now, so that loading is on no replicate's clock and draws none of its random numbers.
  for (package in found$packages) {
    suppressWarnings(suppressMessages(requireNamespace(package, quietly = TRUE)))
  }
  # A package can also be named by a string that reaches library() through a variable.
  named <- intersect(found$strings, list.files(.libPaths()))
  versions <- versions_of(c(loadedNamespaces(), found$packages, named))
  files_read()  # those were read by this code, not by the user's
  list(
    copies = text_of(watched$copies, names(watched$copies)),
    code = text_of(found$code, names(found$code)),
    files = files,
    profiles = text_of(profiles),
    versions = versions,
    settings = settings(),
    collation = Sys.getlocale("LC_COLLATE"),
    strings = text_of(found$strings[!grepl("[.][Rr]$", found$strings, useBytes = TRUE)])
  )
}

set_locale <- function(collation) {
  for (locale in c("C.UTF-8", "en_US.UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
  if (length(collation)) suppressWarnings(Sys.setlocale("LC_COLLATE", collation))
}

# R runs only the first of these that exists. See ?Startup.
profile_files <- function() {
  paths <- c(Sys.getenv("R_PROFILE_USER", NA), ".Rprofile", "~/.Rprofile")
  paths <- if (is.na(paths[1])) paths[-1] else paths[1]
  paths <- paths[is_file(paths)]
  if (length(paths)) absolute(paths[1])
}

# Returns NULL, or the message of an error.
run_top_level <- function(path) {
  warned <- NULL
  on_warning <- function(condition) {
    if (getOption("warn") >= 2) return()
    warned <<- message_of(condition)
    message("Warning in ", basename(path), ": ", warned)
    tryInvokeRestart("muffleWarning")
  }
  tryCatch(
    {
      withCallingHandlers(
        suppressPackageStartupMessages(source(path, keep.source = TRUE)),
        warning = on_warning
      )
      NULL
    },
    # The name of a file that cannot be opened is only in the warning before the error.
    error = function(error) one_line(c(message_of(error), sprintf("(last warning: %s)", warned)))
  )
}

# Returns the code of each sourced file without its comments, and its strings and packages.
scan_sources <- function() {
  found <- list(code = character(), strings = character(), packages = character())
  # The list grows, by the files that are sourced inside a function.
  while (length(left <- setdiff(names(watched$copies), names(found$code)))) {
    code <- tryCatch(parse(watched$copies[[left[1]]], keep.source = FALSE), error = identity)
    found$code[left[1]] <- NA
    if (!is.expression(code)) next  # as in another encoding. Then its bytes count.
    exact <- c("keepInteger", "keepNA", "hexNumeric", "showAttributes")
    found$code[left[1]] <- paste(deparse(code, 500L, control = exact), collapse = "\n")
    inside <- scan_code(code)
    found$strings <- union(found$strings, inside$strings)
    found$packages <- union(found$packages, inside$packages)
    for (path in inside$sourced) on_source(path)
  }
  found
}

scan_code <- function(code) {
  loaders <- c("::", ":::", "library", "require", "requireNamespace", "loadNamespace")
  strings <- packages <- sourced <- list()
  # Level by level, since a long formula is nested too deeply for recursion.
  level <- as.list(code)
  while (length(level)) {
    strings <- c(strings, level[vapply(level, is.character, NA)])
    level <- level[vapply(level, is.recursive, NA)]
    for (call in level) {
      if (!is.call(call) || length(call) < 2 || !is.name(call[[1]])) next
      name <- as.character(call[[1]])
      if (name %in% loaders && (is.name(call[[2]]) || is.character(call[[2]]))) {
        is_variable <- is.name(call[[2]]) &&
          (endsWith(name, "Namespace") || "character.only" %in% names(call))
        if (!is_variable) packages <- c(packages, as.character(call[[2]]))
      } else if (name %in% c("source", "sys.source") && is.character(call[[2]])) {
        sourced <- c(sourced, call[[2]])
      }
    }
    level <- unlist(lapply(level, as.list), recursive = FALSE, use.names = FALSE)
  }
  strings <- as.character(strings)
  list(
    strings = strings[!is.na(strings) & nchar(strings, "bytes") < 4096],
    packages = setdiff(as.character(packages), ""),
    sourced = as.character(sourced)
  )
}

# Returns the versions of R, of these packages and of all that they require.
versions_of <- function(packages) {
  versions <- c(R = as.character(getRversion()))
  seen <- character()
  while (length(left <- setdiff(packages, c(seen, "R", "")))) {
    seen <- c(seen, left[1])
    label <- paste("R package", left[1])
    folder <- find.package(left[1], quiet = TRUE)
    if (!length(folder)) {
      versions[label] <- "not installed"
      next
    }
    fields <- c("Version", "Priority", "Depends", "Imports")
    description <- read.dcf(file.path(folder[1], "DESCRIPTION"), fields)[1, ]
    if (description[["Priority"]] %in% "base") next  # it has R's version
    versions[label] <- description[["Version"]]
    required <- description[c("Depends", "Imports")]
    required <- unlist(strsplit(required[!is.na(required)], ","))
    packages <- c(packages, trimws(sub("[(].*", "", required)))
  }
  versions <- versions[order(names(versions), method = "radix")]
  text_of(versions, names(versions))
}

# What a profile or the locale can set, and that silently changes the meaning of a model.
settings <- function() {
  values <- c(
    "R's option contrasts" = paste(getOption("contrasts"), collapse = ", "),
    "R's option na.action" = if (is.character(getOption("na.action"))) getOption("na.action"),
    "R's order of factor levels" = paste(sort(c("a", "B", "c")), collapse = " < ")
  )
  text_of(values, names(values))
}

describe_function <- function(request) {
  target <- if (nzchar(request$name)) get0(request$name, globalenv(), "function", inherits = FALSE)
  if (is.null(target)) {
    is_function <- unlist(eapply(globalenv(), is.function))
    return(list(functions = text_of(names(is_function)[is_function])))
  }
  arguments <- as.list(formals(args(target)))
  code <- deparse(body(target), 500L)
  defaults <- list()
  for (name in setdiff(names(arguments)[-1], "...")) {
    if (!identical(arguments[[name]], quote(expr = ))) {
      defaults[name] <- list(default_of(arguments[[name]]))
    } else if (any(grepl(sprintf("missing(%s)", name), code, fixed = TRUE))) {
      defaults[[name]] <- opaque("missing")  # the function expects to be called without it
    }
  }
  list(
    arguments = text_of(names(arguments)),
    defaults = defaults,
    integers = text_of(names(Filter(is.integer, defaults)))
  )
}

# Returns a default that is a constant as its value, and any other as its text.
default_of <- function(default) {
  is_negative <- is.call(default) && length(default) == 2 &&
    identical(default[[1]], quote(`-`)) && is.numeric(default[[2]])
  if (is_negative) default <- -default[[2]]
  is_constant <- is.atomic(default) && length(default) == 1 && !is.na(default) &&
    !is.infinite(default)
  if (is.null(default) || is_constant) return(plain(default))
  opaque(one_line(deparse(default)))
}
