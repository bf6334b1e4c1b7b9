"""Design points in the NLP, and their audit."""
