"""The solution of a Markov chain, from the probabilities in its transitions."""
