"""Plans the trips on which robots with small magazines carry a plan out."""
