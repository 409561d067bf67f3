# Answers the requests of a Python process (process.py) until its pipe closes.
#
# A message is its length as a double, and then a serialized list. The global environment is the
# user's. This code looks names up in base alone, so nothing that the user defines can mask them.

base::local(envir = base::new.env(parent = base::baseenv()), {
  for (part in c("values.R", "files.R", "loading.R", "estimating.R")) {
    sys.source(file.path(Sys.getenv("SIMSTUDY_R_CODE"), part), environment())
  }
  pipes <- file.path("/dev/fd", Sys.getenv(c("SIMSTUDY_R_REQUESTS", "SIMSTUDY_R_REPLIES")))

  # Each message has a connection of its own, since the user may call closeAllConnections().
  receive <- function() {
    pipe <- unwatched_file(pipes[1], "rb", raw = TRUE)
    on.exit(close(pipe))
    size <- readBin(pipe, "double")
    if (length(size)) unserialize(readBin(pipe, "raw", size))
  }

  send <- function(reply) {
    content <- serialize(reply, NULL, xdr = FALSE, version = 2)
    pipe <- unwatched_file(pipes[2], "wb", raw = TRUE)
    on.exit(close(pipe))
    writeBin(as.double(length(content)), pipe)
    writeBin(content, pipe)
  }

  actions <- list(load = load_file, describe = describe_function, estimate = estimate_all)
  actions$versions <- function(request) versions_of(request$packages)
  repeat {
    request <- receive()
    if (is.null(request)) break
    send(actions[[request$action]](request))
  }
})
