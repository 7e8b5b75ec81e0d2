import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mapcore
from mapcore_plugins.formats.r import neighbors as r_neighbors

GRAPH = """library(spdep); library(Matrix); ids <- c("10", "20", "30", "40")
    nb <- structure(list(2L, c(1L, 3L), 2L, 0L), class = "nb", region.id = ids)
    w <- nb2listw(nb, list(1, c(1, 3), 2, NULL), zero.policy = TRUE); m <- listw2mat(w); dimnames(m) <- list(ids, ids)
"""


@pytest.mark.slow
def test_weights_are_those_of_r(rscript, opened):
    printed = rscript(
        GRAPH
        + """saveRDS(w, "listw.rds"); save(nb, w, ids, file = "both.rda"); saveRDS(m, "dense.rds")
        saveRDS(m[, 4:1], "shuffled.rds"); s <- as(m, "CsparseMatrix"); saveRDS(s, "columns.rds")
        saveRDS(as(s, "RsparseMatrix"), "rows.rds"); saveRDS(as(s, "TsparseMatrix"), "triplets.rds")
        saveRDS(forceSymmetric(s + t(s), "L"), "half.rds"); saveRDS(m > 0, "logical.rds"); save(nb, file = "nb.RData")
        saveRDS(as(s, "nMatrix"), "pattern.rds"); cat(t(m))"""
    )
    theirs = np.array(printed.split(), float).reshape(4, 4)
    weighted = ("listw.rds", "both.rda", "dense.rds", "shuffled.rds", "columns.rds", "rows.rds", "triplets.rds")
    expected = dict.fromkeys(weighted, theirs) | dict.fromkeys(("logical.rds", "nb.RData", "pattern.rds"), theirs > 0)
    for name, weights in (expected | {"half.rds": theirs + theirs.T}).items():
        matrix, ids = r_neighbors.read(opened(name))
        assert_allclose(matrix.toarray(), weights, err_msg=name)
        assert ids == ["10", "20", "30", "40"]
    table = pd.DataFrame({"id": ["40", "30", "20", "10"], "observed": 1, "expected": 2})
    assert_allclose(mapcore.read(table, neighbors="both.rda").weights.toarray(), theirs[::-1, ::-1])


def test_what_cannot_be_settled_is_refused(rscript, opened, refused):
    rscript(
        GRAPH
        + """other <- cell2nb(2, 2); save(nb, other, file = "two.rda"); saveRDS(ids, "ids.rds")
        colnames(m)[1] <- "50"; saveRDS(m, "names.rds"); m[1, 2] <- NA; saveRDS(unname(m), "gap.rds")"""
    )
    for name, words in {
        "two.rda": "nb, other",
        "ids.rds": "nb or listw",
        "names.rds": "named",
        "gap.rds": "NA",
    }.items():
        with refused(words):
            r_neighbors.read(opened(name))
