# Time one fit of R's spatialreg: Rscript spatialreg.R FOLDER MODEL METHOD
# FOLDER holds table.csv (y and the covariates) and edges.csv (1-based, sorted).
suppressMessages({library(spatialreg); library(spdep)})
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(file.path(arguments[1], "table.csv"))
edges <- read.csv(file.path(arguments[1], "edges.csv"))
neighbours <- unname(split(edges$neighbor, edges$focal))
attributes(neighbours) <- list(class = "nb", region.id = as.character(seq_along(neighbours)))
weights <- nb2listw(neighbours, style = "W")

fit <- function() {
  if (arguments[3] == "mcmc") {
    return(mean(spBreg_lag(y ~ ., table, weights)[, "rho"]))
  }
  if (arguments[2] == "lag") {
    lagsarlm(y ~ ., table, weights, method = arguments[3])$rho
  } else {
    errorsarlm(y ~ ., table, weights, method = arguments[3])$lambda
  }
}
times <- c()
while (length(times) < 3 && sum(times) < 4) {
  times <- c(times, system.time(estimate <- suppressWarnings(fit()))[["elapsed"]])
}
cat(sprintf('[{"rounds": [%f], "estimate": %f}]\n', median(times), estimate))
