"""iCOIL (Huang et al.): parking by imitation when sure, and by constrained optimisation when not."""
