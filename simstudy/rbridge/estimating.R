# Call the user's function on each data set, with its own random numbers, warnings and error.

generator <- new.env()
targets <- new.env()

# The file may have chosen other kinds with RNGkind(). Every replicate starts with those.
remember_generator <- function() {
  set.seed(1)
  generator$state <- globalenv()$.Random.seed
  generator$kind <- RNGkind()[1]
}

# A package that sets the seed usually restores it, so only the user's own code is warned.
on_set_seed <- function(caller) {
  if (isTRUE(generator$is_in_call) && identical(topenv(caller), globalenv())) {
    warning(
      "set.seed() was called inside the function, so the replicates may all draw the same ",
      "numbers. Remove it: each replicate is already seeded", call. = FALSE
    )
  }
}

seed_replicate <- function(words) {
  assign(".Random.seed", generator$state, globalenv())
  positive <- bitwAnd(words[1:6], .Machine$integer.max)
  positive[is.na(positive)] <- 1L
  set.seed(positive[1])  # this also drops the normal deviate that Box-Muller keeps
  # The first number of a state codes the kinds, and Mersenne Twister's second is its position.
  if (generator$kind == "Mersenne-Twister") {
    assign(".Random.seed", c(generator$state[1], 624L, words), globalenv())
  } else if (generator$kind == "L'Ecuyer-CMRG") {
    assign(".Random.seed", c(generator$state[1], positive), globalenv())
  }
}

estimate_all <- function(request) {
  # Kept here, in case the function clears the global environment.
  if (is.null(targets[[request$name]])) {
    targets[[request$name]] <- get(request$name, globalenv(), mode = "function")
  }
  target <- targets[[request$name]]
  # The data go by a variable, or every message and match.call() would spell them out. They go
  # by the argument's name, or a parameter that abbreviates that name would take their place.
  data <- list(quote(data))
  first <- names(formals(args(target)))[1]
  if (first != "...") names(data) <- first
  call <- as.call(c(as.name(request$name), data, request$arguments))
  outcomes <- lapply(request$replicates, estimate_one, call, request$with_calls)
  list(outcomes, files_read())
}

# Returns the result, the error (its kind, its message and any calls) and the warnings.
estimate_one <- function(replicate, call, with_calls) {
  failure <- calls <- NULL
  warnings <- character()
  on_warning <- function(condition) {
    if (getOption("warn") >= 2) return()  # the user has asked that it be an error
    warnings <<- union(warnings, message_of(condition))
    tryInvokeRestart("muffleWarning")
  }
  on_error <- function(condition) {
    if (with_calls) calls <<- sys.calls()
  }
  caller <- new.env(parent = globalenv())
  caller[[as.character(call[[1]])]] <- targets[[as.character(call[[1]])]]
  caller$data <- replicate[[1]]
  seed_replicate(replicate[[2]])
  generator$is_in_call <- TRUE
  on.exit(generator$is_in_call <- FALSE)
  result <- tryCatch(
    withCallingHandlers(plain(eval(call, caller)), warning = on_warning, error = on_error),
    error = function(error) {
      failure <<- text_of(c(kind_of(error), message_of(error), users_calls(calls, call)))
      NULL
    }
  )
  list(result, failure, warnings)
}

kind_of <- function(error) {
  if (inherits(error, "InputError")) return("input")
  if (inherits(error, "packageNotFoundError")) return("package")
  # R gives running out of memory no class of its own.
  if (startsWith(message_of(error), "cannot allocate")) return("memory")
  "other"
}

# Returns a line for each call from the user's function down to the error.
users_calls <- function(calls, outermost) {
  heads <- vapply(calls, function(call) deparse(call[[1]], nlines = 1), "")
  start <- match(deparse(outermost[[1]]), heads)
  if (is.na(start)) return(character())
  end <- min(which(heads == ".handleSimpleError"), length(calls)) - 1
  lines <- character()
  for (call in calls[start:max(start, end)]) {
    place <- attr(call, "srcref")
    attr(call, "srcref") <- NULL
    line <- strtrim(one_line(deparse(call, nlines = 2)), 100)
    if (!is.null(place)) {
      file <- basename(attr(place, "srcfile")$filename)
      line <- sprintf("%s, line %d: %s", file, place[1], line)
    }
    lines <- c(lines, line)
  }
  lines
}
