"""Coverage studies, and reruns of published tables."""
