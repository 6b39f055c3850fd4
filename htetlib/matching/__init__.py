"""The coefficients of φ⁴'s effective Hamiltonian: integrals, the operator table and the schemes.

Knows no Fock state. Imports `base` and the options.
"""
