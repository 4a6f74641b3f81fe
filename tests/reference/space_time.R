# Writes space_time.csv: ordinary kriging by gstat's krigeST, under a separable and a product-sum model.
library(sp)
library(spacetime)
library(gstat)
set.seed(1)
stations <- cbind(x = round(runif(7, 0, 100), 1), y = round(runif(7, 0, 100), 1))
data <- data.frame(stations[rep(1:7, 6), ], day = rep(c(0, 1, 2, 4, 5, 8), each = 7))[-c(3, 11, 12, 30), ]
data$z <- round(10 + sin(data$x / 20 + data$day) + rnorm(nrow(data)), 3)
targets <- data.frame(x = c(20, 55.5, 80, stations[1, 1]), y = c(30, 41, 75, stations[1, 2]), day = c(1, 3, 7, 10))
when <- function(days) as.POSIXct("2024-03-01", tz = "UTC") + 86400 * days
known <- STIDF(SpatialPoints(data[c("x", "y")]), when(data$day), data["z"], endTime = when(data$day))
wanted <- STI(SpatialPoints(targets[c("x", "y")]), when(targets$day), endTime = when(targets$day))
models <- list(
  separable = vgmST("separable", space = vgm(1, "Exp", 30), time = vgm(1, "Sph", 6), sill = 2),
  product_sum = vgmST("productSum", space = vgm(0.8, "Sph", 70), time = vgm(1.5, "Exp", 2), k = 0.4)
)
for (name in names(models)) {
  attr(models[[name]], "temporal unit") <- "days"
  found <- krigeST(z ~ 1, known, wanted, models[[name]], computeVar = TRUE)
  targets[[paste0(name, "_mean")]] <- found$var1.pred
  targets[[paste0(name, "_variance")]] <- found$var1.var
}
write.csv(merge(data, targets, all = TRUE), "space_time.csv", row.names = FALSE, na = "")
