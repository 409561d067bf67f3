# Writes the files in this folder: Rscript make.R (R 4.2, haven 2.5).
library(haven)

save_in_each_format <- function(data, name) {
  file <- function(suffix) paste0(name, suffix)
  write.csv(data, file(".csv"), row.names = FALSE)
  saveRDS(data, file(".rds"))
  save(data, file = file(".RData"), compress = "xz")
  write_dta(data, file(".dta"))
  write_sav(data, file(".sav"))
  saveRDS(read_sav(file(".sav")), file("_haven.rds"), compress = "bzip2")
  # SAS has no factors, and its names are usually in capitals.
  data[] <- lapply(data, function(column) if (is.factor(column)) as.character(column) else column)
  names(data) <- toupper(names(data))
  write_sas(data, file(".sas7bdat"))
  write_xpt(data, file(".xpt"), version = 5, name = "DATA")
}

trial <- data.frame(
  z = factor(rep(c(1, 0), each = 6)),
  s = c(5.1, 6.2, 4.8, 7, 5.9, 6.4, 2.2, 3.1, 1.9, 4.9, 2.8, 3.3),
  y = c(6, 7.1, 5.2, 8.3, 6.6, 4.1, 3, 3.9, 2.1, 5.5, 4.4, 2.7),
  cured = factor(c(1, 1, 1, 1, 0, 1, 0, 0, 1, 0, 0, NA), labels = c("no", "yes")),
  arm = factor(rep(c("Drug", "Placebo"), each = 6), levels = c("Placebo", "Drug")),
  site = factor(rep(c("Zürich", "Oslo", "Rome"), 4), levels = c("Zürich", "Oslo", "Rome"))
)
save_in_each_format(trial, "trial")

sims <- expand.grid(rep = 3:1, method = c("MI", "CC"), n = c(200, 50))
sims$n <- factor(sims$n)
sims$true <- factor(ifelse(sims$n == 50, 0.5, 0))
sims$b <- c(0.1, -0.2, 0.4, 0.3, 0, NA, 0.7, 0.3, 0.8, 0.6, 0.4, 0.5)
sims$se <- 0.125
save_in_each_format(sims, "sims")

# In each of these, the second and third values of y are missing.
spss <- tibble::tibble(
  y = labelled_spss(c(1.5, -9, 98, 4), c(refused = -9), na_values = -9, na_range = c(97, 99)),
  sex = labelled_spss(c("F", "X", "M", "F"), c(female = "F", male = "M"), na_values = "X")
)
write_sav(spss, "missing.sav", compress = "zsav")
saveRDS(spss, "missing.rds")
write_dta(
  tibble::tibble(y = labelled(c(1.5, tagged_na("a", "z"), 4), c(refused = tagged_na("a")))),
  "missing.dta"
)
sas <- tibble::tibble(y = c(1.5, tagged_na("A", "Z"), 4))
write_sas(sas, "missing.sas7bdat")
write_xpt(sas, "missing.xpt", version = 8, name = "DATA")

# Its labels are in formats.sas7bcat.gz, which make_catalog.py writes.
coded <- data.frame(Z = structure(c(2, 1, 2, 1), format.sas = "ARMF"), Y = c(4, 1, 3, 2))
write_sas(coded, "coded.sas7bdat")

# A workspace with much else in it. Evaluating its promise would create the file "ran".
odd <- tibble::tibble(
  down = 4:1, text = as.character(c(1L, NA, 3L, 4L)), sorted = sort(c(2.5, 1, 4, 3)),
  flag = c(TRUE, NA, FALSE, TRUE), day = as.Date("2024-02-28") + c(0, 1, NA, 2),
  big = bit64::as.integer64(c(1, NA, 3, 4)), scaled = scale(c(2, 4, 6, 8), FALSE, 2),
  latin = iconv(c("é", NA, "a", "b"), "UTF-8", "latin1"), nested = list(1, 2:3, "a", NULL),
  pair = matrix(1:8, 4)
)
fit <- suppressWarnings(glm(cured ~ s, binomial, trial))
analyse <- compiler::cmpfun(function(data) mean(data$y))
model <- y ~ z
notes <- list(
  seed = 1, cache = new.env(), bytes = as.raw(1:3), apply = sapply,
  tables = list(odd = odd)
)
estimates <- cbind(estimate = c(1, 3), se = c(0.5, 0.25))
rows <- rbind(list(method = "a", estimate = 1), list(method = "b", estimate = 2.5))
delayedAssign("promise", file.create("ran"))
save(
  trial, fit, analyse, model, notes, estimates, rows, promise,
  file = "workspace.RData", eval.promises = FALSE
)
saveRDS(analyse, "function.rds")
saveRDS(trial, "trial_ascii.rds", ascii = TRUE, version = 2, compress = FALSE)
