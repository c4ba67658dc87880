# limma and DESeq2 on the experiments that theirs.py wrote: Rscript theirs.R FOLDER...
suppressMessages(library(edgeR))
TARGET <- 0.1

moderated <- function(fit, trend) {
  fit <- eBayes(fit, trend = trend, robust = TRUE)
  list(effect = fit$coefficients, p = fit$p.value)
}

# A panel of a few genes comes with the total of all genes, and is not normalised by itself.
libraries <- function(x, total) {
  if (is.null(total)) calcNormFactors(DGEList(x)) else DGEList(x, lib.size = total)
}

ON_VALUES <- list(
  limma = function(x, design, total) moderated(lmFit(x, design), TRUE),
  weighted = function(x, design, total) {
    moderated(lmFit(x, design, weights = arrayWeights(x, design)), TRUE)
  }
)

ON_COUNTS <- list(
  limma = function(x, design, total) moderated(lmFit(voom(libraries(x, total), design)), FALSE),
  weighted = function(x, design, total) {
    moderated(lmFit(voomWithQualityWeights(libraries(x, total), design)), FALSE)
  },
  DESeq2 = function(x, design, total) {
    storage.mode(x) <- "integer"
    data <- DESeq2::DESeqDataSetFromMatrix(x, data.frame(row.names = seq_len(ncol(x))), design)
    if (!is.null(total)) DESeq2::sizeFactors(data) <- total / mean(total)
    data <- DESeq2::DESeq(data, quiet = TRUE)
    each <- lapply(DESeq2::resultsNames(data), function(name) {
      DESeq2::results(data, name = name, independentFiltering = FALSE)
    })
    list(effect = sapply(each, `[[`, "log2FoldChange"), p = sapply(each, `[[`, "pvalue"))
  }
)

# The conditions of one part, against the controls of their strata. Condition 0 is the controls.
tested <- function(peer, x, wells, treated) {
  own <- treated | (wells$condition == 0 & wells$stratum %in% wells$stratum[treated])
  strata <- unique(wells$stratum[own])
  conditions <- unique(wells$condition[treated])
  design <- 1 * cbind(
    outer(wells$condition[own], conditions, "=="), outer(wells$stratum[own], strata, "==")
  )
  colnames(design) <- paste0("term", seq_len(ncol(design)))
  genes <- which(rowSums(!is.na(x[, own])) > 0)
  found <- peer(x[genes, own], design, wells$total[own])
  first <- seq_along(conditions)
  data.frame(
    condition = rep(conditions, each = length(genes)), gene = genes,
    estimate = c(found$effect[, first]), p = c(found$p[, first])
  )
}

for (folder in commandArgs(trailingOnly = TRUE)) {
  wells <- read.csv(file.path(folder, "wells.csv"))
  counts <- file.exists(file.path(folder, "counts"))
  path <- file.path(folder, if (counts) "counts" else "values")
  x <- matrix(readBin(path, "double", file.size(path) / 8), ncol = nrow(wells))
  x[is.nan(x)] <- NA
  peers <- if (counts) ON_COUNTS else ON_VALUES
  calls <- lapply(names(peers), function(name) {
    # Only plain limma on complete values is quick enough with hundreds of conditions in one model.
    part <- if (name == "limma" && !counts && !anyNA(x)) sign(wells$part) else wells$part
    tests <- do.call(rbind, lapply(seq_len(max(part)), function(own) {
      tested(peers[[name]], x, wells, part == own)
    }))
    tests$method <- name
    tests[which(p.adjust(tests$p, "BH") <= TARGET), ]
  })
  writeLines(names(peers), file.path(folder, "methods"))
  write.csv(do.call(rbind, calls), file.path(folder, "calls.csv"), row.names = FALSE)
}
