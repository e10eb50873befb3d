"""The numerical core: arrays in, arrays out.

Consumer i values variant n of model j at δ_j + u_in, with u_in = Σ_k b_ki x_nk. Each k is a *feature*
x of the variant and the consumer's *taste* b for it. Shapes are written with these letters:

    T  markets in a block       J  model slots in a market     N  variants in a block
    K  features                 H  nests above models          I  consumers, as G groups of R

The R consumers of a group differ only in tastes for features that are constant within models, so they
share one choice within each model.
"""
