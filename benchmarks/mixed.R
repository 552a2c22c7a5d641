# Time one fit of lme4 or mgcv: Rscript mixed.R FOLDER METHOD
# FOLDER holds table.csv, whose response is called response.
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(file.path(arguments[1], "table.csv"))
suppressMessages(library(arguments[2], character.only = TRUE))

fit <- function() {
  if (arguments[2] == "lme4") {
    formula <- response ~ a + (1 | student) + (1 | teacher) + (1 | subject)
    return(sigma(lmer(formula, table))^2)
  }
  test <- seq_len(nrow(table)) %% 5 == 1
  terms <- c(setdiff(names(table), c("x", "y", "response")), "s(x, y, k = 1000)")
  model <- bam(reformulate(terms, "response"), data = table[!test, ], discrete = TRUE)
  truth <- table$response[test]
  1 - sum((truth - predict(model, table[test, ]))^2) / sum((truth - mean(truth))^2)
}
seconds <- system.time(estimate <- fit())[["elapsed"]]
cat(sprintf('[{"rounds": [%f], "estimate": %f}]\n', seconds, estimate))
