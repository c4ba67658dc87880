# limma-trend on a screen of wells, one model for each cell line: limma.R COUNTS WELLS OUT.
# COUNTS holds 32-bit integers, well by well, so that reading text does not count against limma.
suppressMessages(library(edgeR))
files <- commandArgs(trailingOnly = TRUE)
wells <- read.csv(files[2])
counts <- matrix(readBin(files[1], "integer", file.size(files[1]) / 4), ncol = nrow(wells))

tests <- lapply(split(seq_len(nrow(wells)), wells$line), function(own) {
  levels <- cpm(calcNormFactors(DGEList(counts[, own])), log = TRUE, prior.count = 2)
  condition <- relevel(factor(paste(wells$drug[own], wells$dose[own])), "vehicle 0")
  design <- model.matrix(~ wells$replicate[own] + condition)
  fit <- eBayes(lmFit(levels, design), trend = TRUE)[, startsWith(colnames(design), "condition")]
  list(fit$coefficients, fit$t, apply(fit$p.value, 2, p.adjust, method = "BH"))
})
saveRDS(tests, files[3], compress = FALSE)
