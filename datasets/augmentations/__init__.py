"""Random changes to training scans."""
