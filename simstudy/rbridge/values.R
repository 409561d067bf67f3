# Reduce R's values to what Python reads: plain vectors and lists, with no attribute but names.

# Python shows raw bytes as the description of an object that it cannot use.
opaque <- function(description) charToRaw(enc2utf8(description))

text_of <- function(values, names = NULL) {
  values <- enc2utf8(as.character(values))
  if (length(values) && !is.null(names)) names(values) <- enc2utf8(as.character(names))
  values
}

plain <- function(value, depth = 0) {
  if (is.null(value)) return(NULL)
  if (is.object(value)) {
    if (inherits(value, "htest")) return(list(p_value = plain(unname(value$p.value))))
    if (isS4(value) && inherits(value, "Matrix")) {
      value <- Matrix::as.matrix(value)
    } else if (is.data.frame(value)) {
      rows <- attr(value, "row.names")
      value <- as.list(value)
      if (is.character(rows)) value <- lapply(value, `names<-`, rows)
    } else if (!is.numeric(value) && !is.character(value) && !is.logical(value)) {
      # A factor's codes or a date's days would pass for numbers, and a fit's parts for estimands.
      return(opaque(paste("an object of class", class(value)[1])))
    } else if (inherits(value, "integer64")) {
      value <- as.double(value)
    }
    value <- unclass(value)
  }
  if (!typeof(value) %in% c("double", "integer", "logical", "character", "list")) {
    return(opaque(paste("an object of type", typeof(value))))
  }
  labels <- names(value)
  if (is.array(value)) {
    if (sum(dim(value) != 1) > 1) {
      return(opaque(paste("a", paste(dim(value), collapse = " x "), "matrix")))
    }
    labels <- dimnames(value)[[which.max(dim(value))]]
  }
  attributes(value) <- NULL
  if (is.list(value)) {
    if (depth > 3) return(opaque("a deeply nested list"))
    value <- lapply(value, plain, depth + 1)
  } else if (is.character(value)) {
    value <- enc2utf8(value)
  }
  if (length(labels)) names(value) <- text_of(labels)
  value
}

one_line <- function(text) trimws(gsub("[[:space:]]+", " ", paste(text, collapse = " ")))

# A message can quote bytes that are not valid text, on which gsub would fail.
message_of <- function(condition) {
  text <- enc2utf8(as.character(conditionMessage(condition)))
  one_line(iconv(text, "UTF-8", "UTF-8", sub = "byte"))
}
