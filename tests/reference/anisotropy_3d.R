# Writes anisotropy_3d.csv: gstat's covariance at unit distance in twelve directions.
library(gstat)
set.seed(1)
model <- vgm(1, "Exp", 2 / 3, anis = c(30, 20, 50, 0.5, 0.2))
lags <- matrix(rnorm(36), 12)
lags <- lags / sqrt(rowSums(lags^2))
covariance <- apply(lags, 1, function(h) {
  variogramLine(model, dist_vector = 1, dir = h, covariance = TRUE)$gamma
})
write.csv(data.frame(x = lags[, 1], y = lags[, 2], z = lags[, 3], covariance),
          "anisotropy_3d.csv", row.names = FALSE)
