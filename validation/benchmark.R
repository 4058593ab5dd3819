# The models of benchmark_cases.py in R-INLA: Rscript benchmark.R MODEL FOLDER
suppressMessages(library(INLA))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
rows <- read.csv(file.path(folder, "table.csv"))
edges <- read.csv(file.path(folder, "edges.csv"))
areas <- max(rows$area)
links <- sparseMatrix(c(edges$from, edges$to), c(edges$to, edges$from), x = 1, dims = c(areas, areas))

pc <- list(prior = "pc.prec", param = c(1, 0.01))
uniform <- list(prior = "logitbeta", param = c(1, 1))
# A half-Cauchy(10) on the sd, as a density of the log precision.
half_cauchy <- list(prior = "expression: s = exp(-theta / 2); return(log(s / (10 * 3.14159265) / (1 + s * s / 100)));")

timed <- function(...) {
  fixed <- list(prec = 1 / 30^2, prec.intercept = 1 / 30^2)
  seconds <- system.time(fit <- inla(..., control.fixed = fixed, control.compute = list(dic = TRUE, waic = TRUE)))
  list(seconds = seconds[["elapsed"]], fixed = fit$summary.fixed[, c("mean", "sd")])
}

hurdle <- function() {
  rows$age <- factor(rows$age)
  rows$cell <- (rows$year - 1) * areas + rows$area
  rows$any <- as.integer(rows$y > 0)
  first <- timed(
    any ~ 0 + age + age:log(population) + f(area, model = "besag", graph = links, hyper = list(prec = half_cauchy)) +
      f(year, model = "ar1", hyper = list(prec = half_cauchy, rho = uniform)),
    family = "binomial", control.family = list(link = "cloglog"), data = rows
  )
  # The type 0 zero-inflated Poisson, on the non-zero rows and with its share of zeros fixed, is a truncated Poisson.
  counts <- rows[rows$y > 0, ]
  second <- timed(
    y ~ 0 + age + offset(log(population)) + f(area, model = "besag", graph = links, hyper = list(prec = half_cauchy)) +
      f(year, model = "ar1", hyper = list(prec = half_cauchy, rho = uniform)) + f(cell, hyper = list(prec = half_cauchy)),
    family = "zeroinflatedpoisson0", control.family = list(hyper = list(prob = list(initial = -20, fixed = TRUE))),
    data = counts
  )
  rownames(first$fixed) <- paste0("nonzero.", rownames(first$fixed))
  list(seconds = first$seconds + second$seconds, fixed = rbind(second$fixed, first$fixed))
}

bym2 <- function() {
  timed(
    y ~ x + offset(log(E)) + f(area, model = "bym2", graph = links, hyper = list(prec = pc, phi = uniform)),
    family = "poisson", data = rows
  )
}

type4 <- function() {
  years <- max(rows$year)
  scaled <- function(q) inla.scale.model(q, constr = list(A = matrix(1, 1, nrow(q)), e = 0))
  space <- scaled(Diagonal(x = rowSums(links)) - links)
  time <- scaled(Matrix(crossprod(diff(diag(years))), sparse = TRUE))
  # One of the sums follows from the others.
  sums <- rbind(diag(years) %x% matrix(1, 1, areas), matrix(1, 1, years) %x% diag(areas))[-1, ]
  rows$cell <- (rows$year - 1) * areas + rows$area
  timed(
    y ~ x + offset(log(E)) + f(area, model = "besag", graph = links, scale.model = TRUE, hyper = list(prec = pc)) +
      f(year, model = "rw1", scale.model = TRUE, hyper = list(prec = pc)) +
      f(cell,
        model = "generic0", Cmatrix = kronecker(time, space), rankdef = nrow(sums), hyper = list(prec = pc),
        extraconstr = list(A = sums, e = rep(0, nrow(sums)))
      ),
    family = "poisson", data = rows
  )
}

weibull <- function() {
  # R-INLA's parameter is ten times the logarithm of the shape.
  shape <- list(alpha = list(prior = "normal", param = c(0, 0.01)))
  timed(
    inla.surv(y, event) ~ x + z + f(area, model = "besag", graph = links, scale.model = TRUE, hyper = list(prec = pc)),
    family = "weibullsurv", control.family = list(hyper = shape), data = rows
  )
}

# As on the other side: a tiny fit first, then up to three runs within four seconds, and their median.
invisible(timed(y ~ 1, family = "poisson", data = data.frame(y = 1:5)))
times <- c()
while (length(times) < 3 && sum(times) < 4) {
  result <- get(arguments[1])()
  times <- c(times, result$seconds)
}
write.csv(result$fixed, file.path(folder, "fixed.csv"))
write.csv(data.frame(seconds = median(times)), file.path(folder, "figures.csv"))
