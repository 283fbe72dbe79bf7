"""Linear summaries of edges: vertex neighbourhoods as exact lists and l0-samplers."""
