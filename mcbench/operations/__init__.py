"""What several solvers need beyond the products of a matrix. `mcbench.plugin` exports it."""
