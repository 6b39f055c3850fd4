"""The coefficients of the effective Hamiltonian: integrals, the operator table, the edge and the schemes.

Knows no Fock state. Imports `base` and the theory.
"""
