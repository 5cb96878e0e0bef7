"""The imitation network of iCOIL (Huang et al., section IV-A)."""
