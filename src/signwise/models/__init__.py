"""The fit stage: from the z-scores of the replicates to one estimate for each condition and gene.

`api` reads and writes the files. `catalogue` lists the models, which are in `variants/`, and
`interface` defines what each is given and what it returns. The other folders are their machinery.

Shapes are written with these letters throughout:

    R  replicates
    P  conditions (perturbations)
    G  genes
    L  components of a low-rank model
    H  columns of an embedding's block
    N  profiles, each the z-scores of one condition in one replicate; N is at most R times P
"""
