"""The paper's theorems, conditions and lemmas. Δ is ‖h m* − h♯ m♯*‖_F."""

CLAIMS = {
    "Theorem 3.1": "The spectral start lies in Ω_{μ/2} ∩ Π_{2ε/5}, and 0.9 d* ≤ d ≤ 1.1 d*",
}
