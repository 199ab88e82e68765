"""Semi-Markov decision processes held as one sparse matrix. `cbmlang.solvers` exports these."""
