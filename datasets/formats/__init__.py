"""File formats: scans, bags, KITTI's text files and demonstrations."""
