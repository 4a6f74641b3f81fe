# Run in this folder. Methods 1, 6 and 7 weight by pairs, equally, and by pairs / distance^2.
library(gstat)
data <- read.csv("../../bayesgeo/data/bundled/jura_prediction.csv")
metals <- c("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn")
g <- NULL
for (name in metals) g <- gstat(g, name, as.formula(paste(name, "~ 1")), ~Xloc + Yloc, data)
v <- variogram(g, boundaries = c(0, 0.15 * (1:10) + 0.0001))
start <- vgm(1, "Sph", 1.3, add.to = vgm(1, "Sph", 0.2, 1))
found <- NULL
for (method in c(1, 6, 7)) {
  models <- fit.lmc(v, g, start, fit.method = method)$model
  for (pair in names(models)) found <- rbind(found, data.frame(method, pair, t(models[[pair]]$psill)))
}
write.csv(setNames(found, c("method", "pair", "nugget", "local", "regional")), "fit_lmc.csv", row.names = FALSE, quote = FALSE)
