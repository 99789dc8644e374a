"""The belief over classes, given the evidence array `log_psi[sample, object, class]`.

The unnormalised probability of a hypothesis C is P0(C) Σ_s Π_n ψ[s, n, c_n].
"""
