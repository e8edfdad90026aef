# From a pilot's data frame to a plan, a size, a group-sequential design and the analysis.
# In a clone with rpgcm-cvx installed in .venv, which reticulate finds:  Rscript examples/from_r.R

# reticulate drops a vector's names, and turns some NAs into values. These lines pass both safely.
safely <- function(x) {
  if (is.data.frame(x)) {
    saveRDS(x, path <- tempfile(fileext = ".rds"))
    return(path)
  }
  if (is.factor(x)) x <- setNames(as.character(x), names(x))
  if (is.atomic(x) && !is.null(names(x))) x <- as.list(x)
  if (is.list(x) && !is.object(x)) lapply(x, safely) else x
}
module <- reticulate::import("rpgcm_cvx")
rp <- sapply(module$`__all__`, function(name) {
  function(...) do.call(module[[name]], lapply(list(...), safely))
})

# The pilot: words recalled at five visits, by 40 persons. Its control arm gives the curve.
pilot <- read.csv("examples/pilot.csv", stringsAsFactors = TRUE)
fit <- rp$fit(pilot, "saturation", where = c(arm = "control"), variation = "auto")
print(fit)

# The trial: a baseline, then training that should add 15 %. Persons enter over 12 months.
study <- rp$Study(
  fit$curve,
  times = c(0, 1, 2, 4, 6), items = 20, tau = fit$tau, rho = fit$rho, variation = fit$variation,
  arms = list(rp$Arm("control"), rp$Arm("training", ratio = 1.15)),
  treatment = rp$Treatment(1),
  follow_up = rp$FollowUp(dropout = 0.1, accrual = 12)
)
effect <- c(effect = 1)
plan <- rp$exact_design(study, rp$Contrast(effect))
print(plan)

# rpact gives the boundaries, and the factor by which an interim look raises the information needed.
design <- rpact::getDesignGroupSequential(
  informationRates = c(0.5, 1), alpha = 0.025, beta = 0.2, typeOfDesign = "asOF"
)
inflation <- rpact::getDesignCharacteristics(design)$inflationFactor
size <- rp$sample_size(study, plan, effect, analysis = "score", inflation = inflation)
looks <- size$calendar(fractions = design$informationRates)
print(size)
print(looks)

# The final analysis, here of simulated counts, at the level that rpact has left for it.
trial <- rp$simulate(study, plan, persons = size$persons, seed = 1)
result <- rp$analyse(study, trial, effect, alpha = 2 * design$stageLevels[2])
print(result)
