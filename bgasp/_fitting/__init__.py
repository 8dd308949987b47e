"""From runs to the record of a fit: by a method, from a PyMC model, or with more runs."""
