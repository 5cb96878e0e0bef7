"""Occupied, free and unseen space, from the rays of the scans."""
