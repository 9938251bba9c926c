"""The tree solver: a primal-dual interior-point method for a program's relaxation, linear in the number of nodes.

docs/explanation/tree-solver.md derives it, in the symbols that these modules use.

    engine        when to certify and to round on the way
    solver        Mehrotra's predictor-corrector iteration and its step lengths
    periods       further variables that part a node's periods
    iterate       the rows, with a slack and a dual for each; start makes the first iterate
    newton        the Newton system, reduced to the variables
    systems       the arrays that the kernels share
    rows          kernels for the slacks' and the duals' directions
    flows         kernels that eliminate each node's flows in closed form
    schur         kernels that form and invert what that leaves of a node
    batched       kernels on eight small matrices at once
    symbolic      the fronts, found from the rows' sparsity
    multifrontal  Cholesky factorisation along the tree, and its solves
    fronts        kernels that assemble and factor the fronts
    blas          SciPy's BLAS, for those kernels
    dense         kernels on one dense matrix
"""
